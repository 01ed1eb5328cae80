package e2e

import (
	"encoding/json"
	"regexp"
	"testing"

	"github.com/goccy/go-yaml"
	"github.com/google/jsonschema-go/jsonschema"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheSchemaTakesTheManualsExamplesAndNoUnknownKey(t *testing.T) {
	t.Parallel()
	var printed jsonschema.Schema
	h.Must(t, json.Unmarshal([]byte(h.Run(t, "", "schema").Want(t, 0, `"default": 8080`).Stdout), &printed))
	schema, err := printed.Resolve(nil)
	h.Must(t, err)
	validate := func(text string) error {
		encoded, err := yaml.YAMLToJSON([]byte(text))
		h.Must(t, err)
		return schema.Validate(h.ParseJSON(string(encoded)).Value)
	}
	var good []string
	for _, profile := range []string{"dev", "strict-dev", "prod"} {
		good = append(good, readFile(t, h.Root(), "server/config/profiles/"+profile+".yaml"))
	}
	for _, page := range h.ManualPages(t) {
		for _, example := range regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllStringSubmatch(readFile(t, h.Root(), page), -1) {
			good = append(good, example[1])
		}
	}
	for _, text := range good {
		if err := validate(text); err != nil {
			t.Errorf("%v:\n%s", err, text)
		}
	}
	for _, text := range []string{
		"lissen: {}", "listen: {port: high}", "agents: [{name: a, ulr: b}]", "agents: [{timeout: 5}]", "security: {auth: {mode: open}}",
		"policies: [{conditions: {users: a}}]", "policies: [{conditions: {time: {zone: UTC}}}]", "identity: {providers: [{kind: x}]}",
	} {
		if validate(text) == nil {
			t.Errorf("the schema takes %s", text)
		}
	}
}

func TestShellCompletion(t *testing.T) {
	t.Parallel()
	h.Run(t, "", "completion", "bash").Want(t, 0, "__start_sentinel")
	h.Run(t, "", "__complete", "policy", "e").Want(t, 0, "eval")
	h.Run(t, "", "__complete", "init", "--profile", "").Want(t, 0, "strict-dev")
	h.Run(t, "", "__complete", "policy", "eval", "--method", "").Want(t, 0, "tasks/cancel")
}
