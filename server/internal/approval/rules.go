package approval

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/open-policy-agent/opa/v1/rego"

	handwritten "github.com/sentinel/sentinel/rego"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/refusal"
)

// Person is the names that a caller goes by.
type Person struct {
	Subject       string   `json:"subject"`
	Verified      bool     `json:"verified"`
	Email         string   `json:"email"`
	EmailVerified bool     `json:"email_verified"`
	OnBehalfOf    []string `json:"on_behalf_of,omitempty"`
	// Prefix is what the issuer's names start with.
	Prefix string `json:"prefix"`
}

func (s *settings) personOf(caller *auth.Caller, onBehalfOf []string) Person {
	return Person{caller.Subject, caller.Verified, caller.Email, caller.EmailVerified, onBehalfOf, s.prefixes[caller.Issuer]}
}

func (p Person) visible() Person {
	p.Subject, p.Email, p.OnBehalfOf = visibleLine(p.Subject), visibleLine(p.Email), visibleLines(p.OnBehalfOf)
	return p
}

// Approver is who asks to see or decide requests.
type Approver struct {
	// Name is the subject, for records.
	Name string
	// Operator is set for the holder of the management token, and for identity's admins.
	Operator bool
	// Callers are the person, once for each credential or workspace. The management token has none.
	Callers []*auth.Caller
	// OnBehalfOf names the end user behind a trusted proxy's credential.
	OnBehalfOf []string
}

func prepareRules() (rego.PreparedEvalQuery, error) {
	modules, err := handwritten.ApprovalModules()
	if err != nil {
		return rego.PreparedEvalQuery{}, err
	}
	options := []func(*rego.Rego){rego.Query("data.approval.passable")}
	for path, source := range modules {
		options = append(options, rego.Module(path, string(source)))
	}
	return rego.New(options...).PrepareForEval(context.Background())
}

// passable asks Rego for the indexes of the gates that who may pass, by request. A request that is missing is hidden from them.
func (s *Service) passable(ctx context.Context, who Approver, requests []*Request) (gates map[string][]int, _ error) {
	type credential struct {
		Person
		Teams   []string `json:"teams"`
		OnlyFor string   `json:"only_for,omitempty"`
	}
	settings, callers, byID := s.settings.Load(), []credential{}, map[string]any{}
	for _, caller := range who.Callers { // spelt as a request's caller is, so that the two compare
		callers = append(callers, credential{settings.personOf(caller, who.OnBehalfOf).visible(), caller.Teams, caller.OnlyFor})
	}
	for _, r := range requests {
		byID[r.ID] = map[string]any{"caller": r.Caller, "gates": r.Gates}
	}
	query, err := s.rules()
	var results rego.ResultSet
	if err == nil {
		results, err = query.Eval(ctx, rego.EvalInput(map[string]any{
			"approver": map[string]any{"operator": who.Operator, "callers": callers}, "requests": byID,
		}))
	}
	if err == nil && len(results) != 1 {
		err = errors.New("the approval rules gave no answer")
	}
	if err == nil {
		err = json.Unmarshal([]byte(encode(results[0].Expressions[0].Value)), &gates)
	}
	if err != nil {
		return nil, refusal.Caused(refusal.PolicyError, err)
	}
	return gates, nil
}
