package policy

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/policy/internal/reads"
)

// About what a cached plan takes, for each direction and for each treatment.
const directionBytes, treatmentBytes = 512, 160

// Gate is an approve rule that a call matches. One of its teams or users must approve the call.
type Gate struct {
	Rule  string   `json:"rule"`
	Teams []string `json:"teams,omitempty"`
	Users []string `json:"users,omitempty"`
}

// addGates takes the gates of sentinel.approval.
func (d *Decision) addGates(result any) {
	gates, _ := result.([]any)
	for _, gate := range gates {
		gate, _ := gate.(map[string]any)
		d.Gates = append(d.Gates, Gate{Rule: text(gate["name"]), Teams: texts(gate["teams"]), Users: texts(gate["users"])})
	}
	d.Gates = slices.Clip(d.Gates)
}

// addPlan takes a plan of sentinel.screening, or nil for none.
func (e *Engine) addPlan(d *Decision, result any) {
	fields, _ := result.(map[string]any)
	direction := func(name string, findAll bool) *content.Rules {
		treatments, count := treatmentsOf(fields[name])
		if count == 0 && !findAll {
			return nil
		}
		d.planBytes += directionBytes + treatmentBytes*count
		return content.NewRules(e.catalog, treatments, findAll)
	}
	judged := e.answers != nil
	plan := content.Plan{Requests: direction("requests", false), Answers: direction("answers", judged && e.answers.readsFindings), JudgesAnswers: judged}
	if d.ContentRules = texts(fields["rules"]); judged || len(d.ContentRules) > 0 {
		d.Content = new(plan)
	}
}

func treatmentsOf(result any) (treatments map[string][]content.Treatment, count int) {
	byDetector, _ := result.(map[string]any)
	if len(byDetector) == 0 {
		return nil, 0
	}
	treatments = make(map[string][]content.Treatment, len(byDetector))
	for detector, list := range byDetector {
		list, _ := list.([]any)
		for _, treatment := range list {
			fields, _ := treatment.([]any) // name, action, shadow
			treatments[detector] = append(treatments[detector], content.Treatment{Rule: text(fields[0]), Action: content.Action(text(fields[1])), Shadow: fields[2] == true})
		}
		count += len(list)
	}
	return treatments, count
}

// prepareScreening sets up what looks for findings, given what the access decision reads of the input.
func (e *Engine) prepareScreening(access []reads.Read) {
	everything := content.NewRules(e.catalog, nil, true)
	e.whole.findWith(everything)
	if e.readsFindings = projectionOf(access, ast.MustParseRef("input.findings")) != nil; e.readsFindings {
		e.read.findWith(everything)
		if e.split != nil {
			e.split.content.findWith(everything)
		}
	}
	if e.readsFindings || e.answers != nil {
		e.redaction = everything
		return
	}
	named := map[string][]content.Treatment{}
	for _, rule := range e.contentRules {
		for _, name := range rule.Find {
			if slices.Contains(e.catalog.Names(), name) {
				named[name] = []content.Treatment{{Rule: rule.Name, Action: content.Mask}}
			}
		}
	}
	if len(named) > 0 {
		e.redaction = content.NewRules(e.catalog, named, false)
	}
}

func (s selection) findWith(finder *content.Rules) {
	for _, f := range s {
		if f.group == "findings" {
			f.keys.finder = finder
		}
	}
}

// readFindings gives those of the output that is judged, or else searches the call.
func readFindings(in *Input, k *keys) value {
	var findings []content.Finding
	switch {
	case in.output != nil:
		findings = in.output.Findings
	case k.finder != nil:
		call, err := in.Request.Call()
		if err == nil {
			err = in.Request.reserveCopies(1)
		}
		var result content.Result
		if err == nil && call != nil {
			result, err = k.finder.Request(call, nil)
		}
		if err != nil {
			return err
		}
		findings = slices.Concat(result.Findings, in.Checked)
	}
	shown := make(list, len(findings))
	for i, finding := range findings {
		shown[i] = object{{"detector", finding.Detector}, {"place", finding.Place}, {"count", finding.Count}}
	}
	return shown
}

// ReadsFindings reports whether deny reads input.findings, so that what a checker finds calls for a second decision.
func (e *Engine) ReadsFindings() bool { return e.readsFindings }

// Redaction returns rules that look for all that this policy can look for, whoever calls. It is nil if that is nothing.
func (e *Engine) Redaction() *content.Rules { return e.redaction }
