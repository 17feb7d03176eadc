// Staging and exfiltration: a host pulls a large amount from a file server, and then sends much of it outside.
//
// The upload may be compressed, so half the size is enough.
// Needs your address ranges: --param inside=@inside.txt
// @param inside = @inside.txt
MATCH (server)<-[copy:TCP]-(stage)-[upload]->(drop)
WHERE copy.dst_port IN [22, 445, 2049]  // SFTP, SMB, NFS
  AND copy.dst_bytes >= 100000000       // what the server sent back: 100 MB
  AND cidr(server.name, $inside) AND cidr(stage.name, $inside) AND NOT cidr(drop.name, $inside)
  AND copy.time < upload.time
  AND 2 * upload.src_bytes >= copy.dst_bytes
WITHIN 6h
