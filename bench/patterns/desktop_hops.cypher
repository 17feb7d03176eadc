MATCH (a)-[x:TCP]->(b)-[y:TCP]->(c)
WHERE x.dst_port = 3389 AND y.dst_port = 3389 AND x.time < y.time
WITHIN 2h
