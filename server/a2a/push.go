package a2a

import (
	"cmp"
	"slices"
)

// PushConfig is a webhook that a call registers.
type PushConfig struct {
	ID, URL string
	// Token and Authorization are what each notification is to carry. Both are secrets.
	Token, Authorization string

	object *value
}

func (c *Call) readSendConfiguration(r *reader, configuration *value) {
	config := r.object(r.oneOf(configuration, "pushNotificationConfig", "pushNotification", "taskPushNotificationConfig"))
	if config == nil {
		return
	}
	c.readPushConfig(r, config)
}

// readPushCreate finds the config in the params themselves, as 1.0 has it, or
// in one of the two places that 0.3 nests it.
func (c *Call) readPushCreate(r *reader, params *value) {
	wrapper := r.child(params, "config")
	c.readTask(r, wrapper, false)
	var config *value
	for _, outer := range []*value{params, wrapper} {
		places := []*value{r.child(outer, "pushNotificationConfig")}
		if r.field(outer, "url") != nil {
			places = append(places, outer)
		}
		for _, place := range places {
			if place == nil {
				continue
			}
			if config != nil {
				r.fail("it holds two push configs: send one")
			}
			config = place
		}
	}
	if config == nil {
		r.fail(`the push config or its "url" is missing`)
		return
	}
	c.readPushConfig(r, config)
}

func (c *Call) readPushConfig(r *reader, config *value) {
	c.Push = &PushConfig{
		ID: r.id(r.field(config, "id")), URL: r.text(r.field(config, "url")), Token: r.text(r.field(config, "token")),
		Authorization: readAuthorization(r, r.child(config, "authentication")), object: config,
	}
	c.readTenant(r, config)
	if task := r.id(r.field(config, "taskId")); task != "" && task != c.TaskID {
		r.fail("the push config names another task than the call does")
	}
}

// readAuthorization gives the header value that a push config's authentication stands for.
func readAuthorization(r *reader, authentication *value) string {
	scheme := r.text(r.field(authentication, "scheme"))
	if schemes := r.list(r.field(authentication, "schemes")); scheme == "" && len(schemes) > 0 {
		scheme = r.text(&schemes[0])
	}
	credentials := r.text(r.field(authentication, "credentials"))
	if credentials == "" {
		return ""
	}
	return cmp.Or(scheme, "Bearer") + " " + credentials
}

func (p *PushConfig) secrets(r *reader) []*value {
	var found []*value
	for _, secret := range []*value{r.field(p.object, "token"), r.field(r.child(p.object, "authentication"), "credentials")} {
		if secret != nil {
			found = append(found, secret)
		}
	}
	return found
}

// RedactedParams is the call's params or REST body, without a webhook's token
// and credentials. It is nil if there are none.
func (c *Call) RedactedParams() []byte {
	if c.params == nil {
		return nil
	}
	var edits []edit
	if c.Push != nil {
		for _, secret := range c.Push.secrets(&reader{}) {
			edits = append(edits, edit{secret, []byte(`"[redacted]"`)})
		}
	}
	return c.params.apply(edits)
}

// WithPushURL returns the call with another URL in its push config, and every other byte as it was.
func (c *Call) WithPushURL(url string) *Call {
	old, changed := new(reader).field(c.Push.object, "url"), *c
	changed.Body = slices.Concat(c.Body[:old.at], encode(url), c.Body[old.at+len(old.raw):])
	return &changed
}

// PushOutcome reads the answer to a push create or delete: whether it holds no
// error, and the id of the config that it shows, if any.
func (c *Call) PushOutcome(answer []byte) (id string, ok bool) {
	root, payload, err := c.scanAnswer(answer, nestsInRequests)
	if err != nil {
		return "", len(answer) == 0 // as the answer to a delete may be
	}
	var r reader
	config := cmp.Or(r.child(payload, "pushNotificationConfig"), payload)
	return r.id(r.field(config, "id")), r.field(root, "error") == nil
}

// SubjectOfNotification reads what an agent posts to a webhook: a task or an event, in any dialect.
func SubjectOfNotification(body []byte) (Subject, error) {
	subject, err := (&Call{Binding: REST}).SubjectOf(body)
	if err != nil {
		return Subject{}, invalid("Send a task or an event as JSON: %v", err)
	}
	return subject, nil
}
