// Fan-in, then fan-out: an account gathers from three payers in a day, and then scatters to three payees in a day.
//
// Counting the payers before each payout, and not in pairs with it, keeps the work small at a busy account.
MATCH (account)-[payout]->(payee)
WINDOW 1d
CALL (account, payout) {
  MATCH (payer)-->(account) WITHIN 1d BEFORE payout
  RETURN count(DISTINCT payer) AS payers
}
WITH account, payee, payers WHERE payers >= 3
WITH account, count(DISTINCT payee) AS payees WHERE payees >= 3
