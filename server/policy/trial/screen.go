package trial

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/detect"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
)

var textOfPart = regexp.MustCompile(`/(parts|content)/\d+/text$`)

// Screened is what the content rules make of a request or an answer.
type Screened struct {
	Findings []Finding `json:"findings"`
	// Text is the text parts as they would pass, joined. Masked is the whole document, if a mask has changed it.
	Text   string `json:"text"`
	Masked string `json:"masked,omitempty"`
}

// Finding is what a detector found in one kind of place, under one rule. With no rule, only Rego has looked.
type Finding struct {
	Rule     string `json:"rule"`
	Action   string `json:"action"`
	Shadow   bool   `json:"shadow"`
	Detector string `json:"detector"`
	Place    string `json:"place"`
	Count    int    `json:"count"`
}

// String says it in a line.
func (f Finding) String() string {
	found := fmt.Sprintf("%d %s in %s", f.Count, f.Detector, f.Place)
	switch {
	case f.Rule == "":
		return "Rego sees " + found
	case f.Shadow:
		return fmt.Sprintf("the shadow rule %q would %s %s", f.Rule, f.Action, found)
	default:
		return fmt.Sprintf("rule %q: %s %s", f.Rule, f.Action, found)
	}
}

// Judge takes a call through the policy as the gateway does: access, the content rules, and then the answer, if the request gives one.
// In comes from Input. The error is why the evaluation failed, which denies.
func (r *Request) Judge(ctx context.Context, engine *policy.Engine, in *policy.Input) (*Result, error) {
	result := &Result{Revision: engine.Revision(), Earlier: []Miss{}}
	var err error
	if result.Decision, err = engine.Decide(ctx, in); result.Allow {
		err = r.screenCall(ctx, engine, in, result)
	}
	if err == nil && result.Allow && (r.Answer != "" || r.AnswerBody != "") {
		err = r.screenAnswer(ctx, engine, *in, result)
	}
	if err != nil {
		result.Decision = policy.Decision{Reason: policy.ReasonPolicyViolation, Detail: "the policy could not be evaluated"}
	}
	return result, err
}

// CheckCheckers fails if the request says that something which is no checker objects to it.
func (r *Request) CheckCheckers(engine *policy.Engine) error {
	var checkers []string
	for _, rule := range engine.ContentRules() {
		checkers = append(checkers, rule.Find...)
	}
	checkers = slices.DeleteFunc(checkers, func(name string) bool {
		return slices.Contains(detect.BuiltIn(), name) || slices.ContainsFunc(engine.Detectors(), func(d compiler.Detector) bool { return d.Name == name })
	})
	for _, name := range r.CheckersObject {
		if !slices.Contains(checkers, name) {
			return fmt.Errorf("no content rule asks a checker named %q%s", name, yamldoc.Suggest(name, checkers))
		}
	}
	return nil
}

// ask stands in for the checkers, which a trial never calls.
func (r *Request) ask(checker string, texts []string) (objections []int, _ error) {
	for i := 0; i < len(texts) && slices.Contains(r.CheckersObject, checker); i++ {
		objections = append(objections, i)
	}
	return objections, nil
}

func (r *Request) screenCall(ctx context.Context, engine *policy.Engine, in *policy.Input, result *Result) error {
	if result.Content == nil || result.Content.Requests == nil {
		return nil
	}
	call, err := in.Request.Call()
	if call == nil {
		return err
	}
	screened, err := result.Content.Requests.Request(call, r.ask)
	if result.Request = screenedOf(call.Body, &screened); err != nil || result.denyFor("request", screened.Denial) {
		return err
	}
	if in.Checked = screened.Checked; len(in.Checked) > 0 && engine.ReadsFindings() {
		result.Decision, err = engine.Decide(ctx, in)
	}
	return err
}

func (r *Request) screenAnswer(ctx context.Context, engine *policy.Engine, in policy.Input, result *Result) error {
	out, err := r.output(&in.Request)
	if err != nil {
		return err
	}
	plan := cmp.Or(result.Content, &content.Plan{})
	screened, err := plan.Answers.Answer(out.Operation, out.Body, r.ask)
	if result.Answer = screenedOf(out.Body, &screened); err != nil || result.denyFor("answer", screened.Denial) {
		return err
	}
	if out.Findings = screened.Findings; in.Request.Params == nil { // the call has no content, which is not the same as lost content
		in.Request.Params = []byte("{}")
	}
	reasons, err := engine.DenyAnswer(ctx, &in, out)
	if reasons != "" {
		result.block(compiler.CustomRule, "the answer is withheld: "+reasons)
	}
	return err
}

// output is the answer that the request describes.
func (r *Request) output(request *policy.Request) (policy.Output, error) {
	out := policy.Output{Kind: "answer", Dialect: protocol.Dialect{Version: a2a.V1, Binding: a2a.REST}, Operation: a2a.Send}
	if r.AnswerBody == "" {
		text, err := json.Marshal(r.Answer)
		out.Body = fmt.Appendf(nil, `{"message":{"messageId":"1","role":"ROLE_AGENT","parts":[{"text":%s}]}}`, text)
		return out, err
	}
	body, err := yamldoc.Text("the answer", []byte(r.AnswerBody))
	call, callErr := request.Call()
	if out.Operation, out.Body = a2a.Operation(request.Method), []byte(body); call != nil && call.Binding == a2a.REST {
		out.Dialect.Version = call.Version
	}
	var envelope struct{ JSONRPC string }
	if json.Unmarshal(out.Body, &envelope) == nil && envelope.JSONRPC != "" {
		out.Dialect.Binding = a2a.JSONRPC
	}
	if out.Operation == a2a.ListTasks {
		out.Kind = "task_list"
	} else if out.Operation.Streams() {
		out.Kind = "event"
	}
	return out, errors.Join(err, callErr)
}

func (r *Result) denyFor(what string, hit *content.Hit) bool {
	if hit != nil {
		r.block(hit.Rule, fmt.Sprintf("the %s has %s in %s", what, hit.Detector, hit.Place))
	}
	return hit != nil
}

func (r *Result) block(rule, detail string) {
	r.Allow, r.DecidedBy, r.Rule, r.Reason, r.Detail = false, policy.ByContent, rule, string(refusal.ContentBlocked), detail
	if r.Answer == nil { // so the call never got as far as a gate
		r.Gates = nil
	}
}

func screenedOf(original []byte, result *content.Result) *Screened {
	s := &Screened{Findings: []Finding{}}
	for _, hit := range result.Hits {
		s.Findings = append(s.Findings, Finding{hit.Rule, string(hit.Action), hit.Shadow, hit.Detector, hit.Place, hit.Count})
	}
	switch {
	case result.Denial != nil:
	case result.Body != nil:
		s.Text, s.Masked = textOf(result.Body), string(result.Body)
	default:
		s.Text = textOf(original)
	}
	return s
}

// textOf joins the text parts of a document in any dialect. What is no JSON is all text.
func textOf(document []byte) string {
	if !json.Valid(document) {
		return string(document)
	}
	var text strings.Builder
	decoder := jsontext.NewDecoder(bytes.NewBuffer(document), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true))
	for {
		token, err := decoder.ReadToken()
		if err != nil {
			return text.String()
		}
		_, read := decoder.StackIndex(decoder.StackDepth()) // names and values both count
		if value := token.String(); token.Kind() == '"' && read%2 == 0 && textOfPart.MatchString(string(decoder.StackPointer())) {
			text.WriteString(value)
		}
	}
}

// describe adds the findings, and what would pass, to the lines for people.
func (s *Screened) describe(out *strings.Builder, what, who string) {
	if s == nil || len(s.Findings) == 0 {
		return
	}
	fmt.Fprintf(out, "\n\nIn the %s:", what)
	for _, finding := range s.Findings {
		fmt.Fprintf(out, "\n  %s", finding)
	}
	if s.Masked != "" {
		fmt.Fprintf(out, "\n  the %s gets %q", who, s.Shown())
	}
}

// Shown is the masked text, or the whole document if a mask is elsewhere.
func (s *Screened) Shown() string {
	if slices.ContainsFunc(s.Findings, func(f Finding) bool {
		return f.Action == string(content.Mask) && !f.Shadow && !strings.HasSuffix(f.Place, ".text")
	}) {
		return s.Masked
	}
	return s.Text
}
