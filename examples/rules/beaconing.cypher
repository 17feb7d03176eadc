// Beaconing: a host calls the same outside address again and again, with messages of nearly one size.
//
// People's traffic varies, and an implant that asks for orders does not. A burst is a retry, so the calls must span an hour.
// Needs your address ranges: --param inside=@inside.txt
// @param inside = @inside.txt
MATCH (host)-[call:TCP]->(server)
WHERE cidr(host.name, $inside) AND NOT cidr(server.name, $inside)
WINDOW 6h
WITH host, server, count(*) AS calls, avg(call.src_bytes) AS size, stDev(call.src_bytes) AS spread,
     max(call.time) - min(call.time) AS lasting
WHERE calls >= 8 AND lasting >= 1h AND spread < 0.05 * size
RETURN host, server, calls, round(size) AS bytes
