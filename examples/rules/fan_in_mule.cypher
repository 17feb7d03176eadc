// Fan-in mule: an account takes small payments from many payers, and soon passes a large one on.
//
// Edges are payments with an `amount`. A shop has many payers too, so expect to leave out those that you know:
// AND NOT mule.name IN $merchants
MATCH (payer)-[deposit]->(mule)-[payout]->(collector)
WHERE deposit.amount < 1000 AND payout.amount >= 3000 AND deposit.time < payout.time
WITHIN 2d
WITH mule, collector, count(DISTINCT payer) AS payers
WHERE payers >= 5
RETURN mule, collector, payers
