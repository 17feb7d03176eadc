// First login: a user logs on to a host that they have not used in two weeks.
//
// In a new store every login is a first one, so let it learn for two weeks before you page anybody.
// Windows writes a machine's own account with a $ at the end.
MATCH (user)-[login:LOGON]->(host)
WHERE NOT user.name ENDS WITH '$'
  AND NOT EXISTS { MATCH (user)-[:LOGON]->(host) WITHIN 14d BEFORE login }
