MATCH (a)-[x]->(b)-[y]->(c)-[z]->(a)
WHERE x.time < y.time AND y.time < z.time
WITHIN 1h
