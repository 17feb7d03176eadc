// Payment ring: money passes through three to five accounts and returns to the first, less a small cut at each.
//
// Edges are payments with an `amount`. The order in time makes a ring one row, which starts at its first payer.
MATCH (account)-[ring*3..5]->(account)
WHERE ALL(payment IN ring WHERE payment.amount >= 1000)
  AND ALL((payment, next) IN steps(ring) WHERE
          payment.time < next.time AND next.amount <= payment.amount AND next.amount >= 0.9 * payment.amount)
WITHIN 7d
