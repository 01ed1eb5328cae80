package compiler

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Detector is an operator's own detector: a pattern, or a list of words. The gateway checks it when it compiles a policy.
type Detector struct {
	Name     string           `yaml:"name"`
	Pattern  string           `yaml:"pattern"`
	Words    []string         `yaml:"words"`
	Position yamldoc.Position `yaml:"-"`

	node *yamldoc.Node
}

// Detectors is a `detectors:` list.
type Detectors []Detector

// UnmarshalNode reads a list of detectors.
func (d *Detectors) UnmarshalNode(list *yamldoc.Node) (problems yamldoc.Problems) {
	*d = nil
	for _, node := range list.Items() {
		detector := Detector{Position: node.Position(), node: node.Detached()}
		problems = append(problems, node.Decode(&detector)...)
		if pattern := node.Get("pattern"); pattern != nil {
			detector.node = pattern.Detached()
		}
		*d = append(*d, detector)
	}
	return problems
}

// Schema describes the list.
func (*Detectors) Schema() yamldoc.Schema { return yamldoc.SchemaOf([]Detector(nil), nil) }

// Problem places a message at the detector's pattern, or else at its start. It hides what the environment put in the pattern.
func (d Detector) Problem(format string, args ...any) yamldoc.Problem {
	return d.node.Problem(format, args...)
}
