MATCH (a)-[x:TCP]->(b)-[y:TCP]->(c)
WHERE x.dst_port IN [22, 3389] AND y.dst_port IN [22, 3389] AND x.time < y.time
WITHIN 8h
