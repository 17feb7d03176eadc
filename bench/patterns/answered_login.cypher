MATCH (a)-[x:TCP]->(b)-[y:TCP]->(a)
WHERE y.dst_port = 22 AND x.time < y.time
