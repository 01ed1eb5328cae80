package policy

import (
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

// readOptions gives what the call has beside its message and the ids that have fields of their own.
func readOptions(in *Input, k *keys) value {
	model, err := in.Request.model()
	if err != nil {
		return err
	}
	c := model.Configuration
	if c == nil {
		c = &protocol.Configuration{HistoryLength: model.HistoryLength, Push: model.Push}
	}
	if c.Misnamed && k.wanted().member("return_immediately") != nil {
		return refusal.Hinted(refusal.InvalidRequest, `Correct the body: A2A 0.3 has "blocking", and 1.0 has "returnImmediately"`)
	}
	options := map[string]any{"metadata": orEmpty(model.Metadata)}
	if model.Operation.SendsMessage() {
		options["return_immediately"], options["accepted_output_modes"] = c.ReturnImmediately != nil && *c.ReturnImmediately, c.AcceptedOutputModes
	}
	filter := model.Filter
	for name, given := range map[string]*int{"history_length": c.HistoryLength, "page_size": model.PageSize} {
		if given != nil {
			options[name] = *given
		}
	}
	for name, given := range map[string]string{
		"push_config_id": model.PushID, "page_token": model.PageToken, "status": string(filter.State), "status_timestamp_after": filter.UpdatedAfter,
	} {
		if given != "" {
			options[name] = given
		}
	}
	if filter.IncludeArtifacts != nil {
		options["include_artifacts"] = *filter.IncludeArtifacts
	}
	if push := c.Push; push != nil {
		options["push_config"] = map[string]any{"id": push.ID, "url": push.URL, "schemes": push.Schemes}
	}
	if err := addUnknown(options, model, c, k.wanted()); err != nil {
		return err
	}
	return in.Request.project(options, k.wanted())
}

// addUnknown refuses a field that would stand for another, since an agent reads only the real one.
func addUnknown(options map[string]any, model *protocol.Request, c *protocol.Configuration, wanted *projection) error {
	const own = " metadata return_immediately accepted_output_modes history_length push_config "
	for _, member := range slices.Concat(model.Unknown, c.Unknown) {
		name := a2a.SnakeCase(member.Name)
		if wanted.member(name) == nil {
			continue
		}
		if _, taken := options[name]; taken || model.Operation.SendsMessage() && strings.Contains(own, " "+name+" ") {
			return refusal.Hinted(refusal.InvalidRequest, "Correct the body: %.64q is in the wrong place, or is given twice", member.Name)
		}
		options[name] = member.Value
	}
	return nil
}
