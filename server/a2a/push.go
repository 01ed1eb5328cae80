package a2a

// PushConfig is a webhook that a call registers.
type PushConfig struct {
	URL string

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
	c.Push = &PushConfig{URL: r.text(r.field(config, "url")), object: config}
	r.id(r.field(config, "id"))
	for _, secret := range c.Push.secrets(r) {
		r.text(secret)
	}
	c.readTenant(r, config)
	if task := r.id(r.field(config, "taskId")); task != "" && task != c.TaskID {
		r.fail("the push config names another task than the call does")
	}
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
