// Guessed password: a login succeeds after five failures from the same source in ten minutes.
//
// Edges go from the source to the account. A source that has just logged on knows the password, and is left out.
MATCH (source)-[success:LOGON]->(account)
WHERE NOT EXISTS { MATCH (source)-[:LOGON]->(account) WITHIN 10m BEFORE success }
CALL (source, account, success) {
  MATCH (source)-[:LOGON_FAILED]->(account) WITHIN 10m BEFORE success
  RETURN count(*) AS failures
}
WITH source, account, success, failures WHERE failures >= 5
