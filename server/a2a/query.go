package a2a

import (
	"cmp"
	"net/url"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// readQuery keeps the parameters that A2A defines. The agent sees no others,
// since policy has not judged what it might make of them.
func (c *Call) readQuery(query url.Values) error {
	if len(query) == 0 {
		return nil
	}
	c.Query = url.Values{}
	seen := map[string]bool{}
	for name, values := range query {
		folded := jsontree.Fold(name)
		switch folded {
		case "tenant":
			if len(values) > 1 || values[0] != "" && values[0] != c.Tenant {
				return invalid("Name the tenant where the binding has it, not in the query")
			}
			continue
		case "id", "taskid":
			if c.Binding == REST && (len(values) > 1 || values[0] != c.TaskID) {
				return invalid("The query and the path name different tasks: name one")
			}
			continue
		}
		if name != VersionHeader && (c.Binding != REST || !isRESTParameter(name)) {
			continue
		}
		if len(values) > 1 || seen[folded] || len(values[0]) > maxQueryValue {
			return invalid("Give the query parameter %q one value, of at most %d bytes", name, maxQueryValue)
		}
		seen[folded] = true
		c.Query[cmp.Or(restParameter(name), name)] = values // some agents would pass over snake case, which policy has read
		if folded == "contextid" && values[0] != "" && (c.Operation == ListTasks || c.Operation.SendsMessage()) {
			if c.ContextID != "" && c.ContextID != values[0] {
				return invalid("The query and the body name different contexts: name one")
			}
			c.ContextID = values[0]
		}
	}
	return nil
}

// maxQueryValue leaves room for an agent's page token.
const maxQueryValue = 8 << 10

func isRESTParameter(name string) bool { return restParameter(name) != "" }

// restParameter is the name that A2A gives a query parameter, or "".
func restParameter(name string) string {
	for _, known := range []string{
		"historyLength", "contextId", "status", "pageSize", "pageToken", "statusTimestampAfter", "lastUpdatedAfter", "includeArtifacts",
	} {
		if name == known || name == SnakeCase(known) {
			return known
		}
	}
	return ""
}
