// Blocked domain: a host looks up a listed domain, or a name below one, in any case.
//
// The list may have 100,000 lines: --param domains=@domains.txt
// @param domains = @domains.txt
MATCH (host)-[:DNS]->(name)
WITH host, toLower(name.name) AS asked
WHERE ANY(domain IN $domains WHERE asked = domain OR asked ENDS WITH '.' + domain)
RETURN DISTINCT host, asked
