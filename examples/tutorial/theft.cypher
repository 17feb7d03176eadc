MATCH ()-[logon:REMOTE_LOGON]->(host)-[start:PROCESS]->(program),
      (host)-[:ADDRESS]->(address)-[upload:TCP]->(outside)
WHERE start.user = logon.user AND logon.time < start.time
  AND start.time < upload.time AND upload.time < start.time + 5m
  AND upload.src_bytes > 1e8 AND NOT cidr(outside.name, '10.0.0.0/8')
RETURN DISTINCT logon.user AS user, host, program, outside
