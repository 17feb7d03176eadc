// Mule account: it takes payments from five payers, and passes on nine tenths of the money.
//
// Edges are payments with an `amount`. The totals cover the store's window.
MATCH (mule)-[paid]->()
WITH mule, sum(paid.amount) AS sent
CALL (mule) {
  MATCH (payer)-[got]->(mule)
  RETURN sum(got.amount) AS received, count(DISTINCT payer) AS payers
}
WITH mule, sent, received, payers
WHERE payers >= 5 AND 0.9 * received <= sent <= received
