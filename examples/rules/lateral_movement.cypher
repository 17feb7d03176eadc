// Lateral movement: a chain of remote logins, each opened from the host that the one before led to.
//
// An administrator who goes through a jump host makes two hops, so the rule starts at three.
// DISTINCT gives one row for a route, however many sessions run along it.
MATCH (origin)-[hops:TCP*3..5]->(target)
WHERE ALL(hop IN hops WHERE hop.dst_port IN [22, 3389, 5985, 5986])  // SSH, remote desktop, WinRM
  AND ALL((hop, next) IN steps(hops) WHERE hop.time < next.time)
WITHIN 8h
RETURN DISTINCT origin, target, hops.vertices
