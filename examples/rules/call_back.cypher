// Call-back: an outside host reaches a server, which at once opens a long connection back to it.
//
// This is how a reverse shell looks after an exploit. A mail server's check of its caller is over in a moment.
// Needs your address ranges: --param inside=@inside.txt
// @param inside = @inside.txt
MATCH (outsider)-[request:TCP]->(victim)-[shell:TCP]->(outsider)
WHERE cidr(victim.name, $inside) AND NOT cidr(outsider.name, $inside)
  AND request.time <= shell.time  // many logs keep whole seconds
  AND shell.duration >= 5m
WITHIN 1m
