// Unusual upload: a flow is three deviations above the mean of what its source sent in the week before.
//
// Each host is its own baseline, and the flow is no part of it. A baseline of a few flows says nothing.
MATCH (host)-[upload]->(server)
WHERE upload.src_bytes >= 1000000
CALL (host, upload) {
  MATCH (host)-[earlier]->() WITHIN 7d BEFORE upload
  RETURN count(*) AS flows, avg(earlier.src_bytes) AS mean, stDev(earlier.src_bytes) AS deviation
}
WITH host, server, upload, flows, mean, deviation
WHERE flows >= 5 AND upload.src_bytes > mean + 3 * deviation
RETURN host, server, upload, upload.src_bytes AS sent, round(mean) AS usual
