MATCH (a:Client)-[x:TCP]->(b:Client)-[y:TCP]->(c:External)
WHERE x.dst_port = 445 AND y.src_bytes > 500000 AND x.time < y.time
