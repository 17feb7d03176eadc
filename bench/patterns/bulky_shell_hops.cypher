MATCH (a)-[x:TCP]->(b)-[y:TCP]->(c)-[z:TCP]->(d)
WHERE x.dst_port = 22 AND y.dst_port = 22 AND z.dst_port = 22
  AND x.src_bytes > 20000 AND y.src_bytes > 20000 AND z.src_bytes > 20000
  AND x.time < y.time AND y.time < z.time
