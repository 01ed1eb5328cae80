package a2a

import (
	"net/http"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/sentinel/sentinel/server/internal/jsontree"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	tasksSegment   = "tasks"
	configsSegment = "pushNotificationConfigs"
	legacyPrefix   = "v1"
	cancelVerb     = ":cancel"
	subscribeVerb  = ":subscribe"
	plainCardPath  = "/agent/authenticatedExtendedCard"
	maxSegments    = 5 // a tenant or v1, then tasks/{id}/pushNotificationConfigs/{id}
)

// route is what a REST path offers: an operation for each HTTP method that it takes.
type route struct {
	get, post, delete Operation
	task, config      string // still escaped
	verb              string
}

// IsPlainCardFetch reports whether the call is the GET with which A2A 0.2 asks for the extended card, beside any binding.
func (c *Call) IsPlainCardFetch() bool { return c.Path == plainCardPath }

// AsRESTCardFetch returns a call that IsPlainCardFetch as the same call of 0.3 REST.
func (c *Call) AsRESTCardFetch() *Call {
	changed := *c
	changed.Path = c.buildPath(route{})
	return &changed
}

func (c *Call) parseREST(req Request) error {
	if req.Path == plainCardPath && len(req.Body) == 0 {
		c.Version = V03
		err := c.takeRoute(route{get: ExtendedCard}, req.Method)
		c.Path = plainCardPath
		return err
	}
	segments := strings.SplitN(strings.TrimPrefix(req.Path, "/"), "/", maxSegments+1)
	found, ok := c.findRoute(segments)
	if !ok {
		return refusal.New(refusal.NotFound)
	}
	if err := c.takeRoute(found, req.Method); err != nil {
		return err
	}
	if len(req.Body) == 0 {
		return nil
	}
	if req.Method != http.MethodPost {
		return invalid("Send no body with %s", req.Method)
	}
	var err error
	if c.params, err = scanBody(req); err != nil {
		return err
	}
	c.root = c.params
	return c.readParams()
}

// findRoute decides the version, and leaves the tenant escaped. Under 1.0 a
// leading /v1 is read as a tenant, as the official servers have it.
func (c *Call) findRoute(segments []string) (route, bool) {
	if segments[0] == legacyPrefix && c.Version == V03 {
		return matchRoute(segments[1:], V03)
	}
	c.Version = V1
	if found, ok := matchRoute(segments, V1); ok {
		return found, true
	}
	found, ok := matchRoute(segments[1:], V1)
	if !ok || segments[0] == "" {
		return route{}, false
	}
	c.Tenant = segments[0]
	return found, true
}

func matchRoute(segments []string, version Version) (route, bool) {
	if len(segments) == 1 {
		switch name := segments[0]; {
		case name == "message:send":
			return route{post: Send}, true
		case name == "message:stream":
			return route{post: Stream}, true
		case name == tasksSegment:
			return route{get: ListTasks}, true
		case name == extendedCardSegment(version):
			return route{get: ExtendedCard}, true
		}
	}
	if len(segments) < 2 || segments[0] != tasksSegment || segments[1] == "" {
		return route{}, false
	}
	task, rest := segments[1], segments[2:]
	switch {
	case len(rest) == 0:
		if id, ok := strings.CutSuffix(task, cancelVerb); ok {
			return route{post: CancelTask, task: id, verb: cancelVerb}, id != ""
		}
		if id, ok := strings.CutSuffix(task, subscribeVerb); ok {
			return route{get: Subscribe, post: Subscribe, task: id, verb: subscribeVerb}, id != ""
		}
		return route{get: GetTask, task: task}, true
	case rest[0] != configsSegment:
		return route{}, false
	case len(rest) == 1:
		return route{get: ListPush, post: CreatePush, task: task}, true
	case len(rest) == 2 && rest[1] == "": // so the Java SDK asks for a task's default config
		return route{get: GetPush, post: CreatePush, task: task}, true
	default:
		return route{get: GetPush, delete: DeletePush, task: task, config: rest[1]}, len(rest) == 2
	}
}

func extendedCardSegment(version Version) string {
	if version == V03 {
		return "card"
	}
	return "extendedAgentCard"
}

func (c *Call) takeRoute(found route, method string) error {
	var allowed []string
	for _, offer := range []struct {
		method string
		op     Operation
	}{{http.MethodGet, found.get}, {http.MethodPost, found.post}, {http.MethodDelete, found.delete}} {
		if offer.op == "" {
			continue
		}
		allowed = append(allowed, offer.method)
		if offer.method == method {
			c.Operation = offer.op
		}
	}
	if c.Operation == "" {
		return notAllowed(allowed...)
	}
	for _, segment := range []*string{&c.Tenant, &found.task, &found.config} {
		decoded, err := url.PathUnescape(*segment)
		if err != nil || !isPlainSegment(decoded) {
			return invalid("Use another tenant or id than %q in the path: an agent could read it as a different route", jsontree.Clip(*segment))
		}
		*segment = decoded
	}
	c.TaskID, c.PushID = found.task, found.config
	if c.Operation == GetPush && found.config == "" { // routers that ignore a last slash
		c.OtherReading = ListPush
	}
	c.Path = c.buildPath(found)
	return nil
}

// isPlainSegment reports whether no server's router can take text for more than a name.
func isPlainSegment(text string) bool {
	if len(text) > jsontree.MaxIDLength || !utf8.ValidString(text) || text == "." || text == ".." ||
		strings.ContainsAny(text, `/\%;?#`) || strings.ContainsFunc(text, unicode.IsControl) {
		return false
	}
	lower := strings.ToLower(text)
	switch lower {
	case tasksSegment, "extendedagentcard", "pushnotificationconfigs", "message:send", "message:stream":
		return false
	}
	return !strings.HasSuffix(lower, cancelVerb) && !strings.HasSuffix(lower, subscribeVerb)
}

func (c *Call) buildPath(found route) string {
	path := ""
	if c.Version == V03 {
		path = "/" + legacyPrefix
	} else if c.Tenant != "" {
		path = "/" + escapeSegment(c.Tenant)
	}
	task := "/" + tasksSegment + "/" + escapeSegment(found.task)
	switch c.Operation {
	case Send:
		return path + "/message:send"
	case Stream:
		return path + "/message:stream"
	case ListTasks:
		return path + "/" + tasksSegment
	case ExtendedCard:
		return path + "/" + extendedCardSegment(c.Version)
	case CreatePush, ListPush:
		return path + task + "/" + configsSegment
	case GetPush, DeletePush:
		return path + task + "/" + configsSegment + "/" + escapeSegment(found.config)
	default:
		return path + task + found.verb
	}
}

// escapeSegment also escapes the colon, which starts a verb in A2A's routes.
func escapeSegment(text string) string { return strings.ReplaceAll(url.PathEscape(text), ":", "%3A") }
