// Port scan: one source tries ten of a host's service ports in five minutes.
//
// The row is removed when fewer than ten lie in the last five minutes, so a later scan is a new row.
MATCH (scanner)-[probe:TCP]->(host)
WHERE probe.dst_port < 1024
WINDOW 5m
WITH scanner, host, count(DISTINCT probe.dst_port) AS ports
WHERE ports >= 10
