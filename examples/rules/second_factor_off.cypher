// Second factor off: a user switches it off at a site, and not on again within twelve hours.
//
// Somebody who changes phones is back within minutes. The row comes when the twelve hours are over, so a stream that
// may fall silent needs --idle-advance.
MATCH (user)-[off:MFA_OFF]->(site)
WHERE NOT EXISTS { MATCH (user)-[:MFA_ON]->(site) WITHIN 12h AFTER off }
