// Fan-out scan: one source tries the same service on a hundred different hosts.
//
// The count covers the store's whole window. Many flows to a few hosts do not add up, and neither do different ports.
// Leave out your own scanners with: AND NOT scanner.name IN ['10.0.0.9']
MATCH (scanner)-[probe:TCP]->(host)
WHERE probe.dst_port IN [22, 445, 3389]  // SSH, SMB, remote desktop
WITH scanner, probe.dst_port AS port, count(DISTINCT host) AS hosts
WHERE hosts >= 100
RETURN scanner, port, hosts
