package compiler

import (
	"slices"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// parser reads the conditions of one rule.
type parser struct {
	effect     Effect
	conditions []Condition
	problems   yamldoc.Problems
}

// word is a value that is not empty, and the node that holds it.
type word struct {
	text string
	node *yamldoc.Node
}

// conditionKeys are those under conditions.
type conditionKeys struct {
	SourceIP      *yamldoc.Node `yaml:"source_ip"`
	User          *yamldoc.Node `yaml:"user"`
	UserNot       *yamldoc.Node `yaml:"user_not"`
	Team          *yamldoc.Node `yaml:"team"`
	TeamNot       *yamldoc.Node `yaml:"team_not"`
	Via           *yamldoc.Node `yaml:"via"`
	ViaNot        *yamldoc.Node `yaml:"via_not"`
	Claim         *yamldoc.Node `yaml:"claim"`
	Agent         *yamldoc.Node `yaml:"agent"`
	Method        *yamldoc.Node `yaml:"method"`
	Header        *yamldoc.Node `yaml:"header"`
	HeaderMissing *yamldoc.Node `yaml:"header_missing"`
	Time          *yamldoc.Node `yaml:"time"`
	Part          *yamldoc.Node `yaml:"part"`
	Data          *yamldoc.Node `yaml:"data"`
	Metadata      *yamldoc.Node `yaml:"metadata"`
}

func (p *parser) parseConditions(node *yamldoc.Node) {
	if node != nil && node.Kind() == yamldoc.Null && p.effect == Allow {
		p.report(node, "nothing is under this key, so the rule would allow every call; to mean that, write `conditions: {}`")
	}
	var keys conditionKeys
	p.decode(node, &keys)
	p.parseSourceIP(keys.SourceIP)
	p.parseUser(keys.User, "user", false)
	p.parseUser(keys.UserNot, "user_not", true)
	p.parseTeam(keys.Team, "team", false)
	p.parseTeam(keys.TeamNot, "team_not", true)
	p.parseVia(keys.Via, "via", false)
	p.parseVia(keys.ViaNot, "via_not", true)
	p.parseClaims(keys.Claim)
	p.parseAgent(keys.Agent)
	p.parseMethod(keys.Method)
	p.parseHeaders(keys.Header)
	p.parseHeaderMissing(keys.HeaderMissing)
	p.parseTime(keys.Time)
	p.parsePart(keys.Part)
	p.parseFields(keys.Data, "data")
	p.parseFields(keys.Metadata, "metadata")
	slices.SortStableFunc(p.conditions, func(a, b Condition) int { return a.Source().Position.Compare(b.Source().Position) })
}

func (p *parser) add(c Condition) { p.conditions = append(p.conditions, c) }

func (p *parser) report(node *yamldoc.Node, format string, args ...any) {
	p.problems = append(p.problems, node.Problem(format, args...))
}

// decode reports whether node had the shape of into.
func (p *parser) decode(node *yamldoc.Node, into any) bool {
	problems := node.Decode(into)
	p.problems = append(p.problems, problems...)
	return len(problems) == 0
}

// empty handles a value that is there and says nothing. In a deny rule it is left out.
func (p *parser) empty(node *yamldoc.Node) {
	if p.effect == Allow {
		p.report(node, "an empty value would widen this allow rule; fill it in or remove it")
	}
}

// word reads one value. It reports false for one that is absent, empty or not a scalar.
func (p *parser) word(node *yamldoc.Node) (word, bool) {
	var text string
	if node == nil || !p.decode(node, &text) {
		return word{}, false
	}
	if text == "" {
		p.empty(node)
	}
	return word{text, node}, text != ""
}

// words reads a list of values, or a single one.
func (p *parser) words(node *yamldoc.Node) []word {
	if node != nil && len(node.Items()) == 0 {
		p.empty(node)
	}
	var words []word
	for _, item := range node.Items() {
		if w, ok := p.word(item); ok {
			words = append(words, w)
		}
	}
	return words
}

// filled reports whether node, which should be a map, is present and not empty.
func (p *parser) filled(node *yamldoc.Node) bool {
	if node == nil {
		return false
	}
	if len(node.Entries()) > 0 || node.Text() != "" || node.Kind() == yamldoc.List && len(node.Items()) > 0 {
		return true
	}
	p.empty(node)
	return false
}

// entries reads a map whose keys are the author's own.
func (p *parser) entries(node *yamldoc.Node) []yamldoc.Entry {
	if !p.filled(node) || !p.decode(node, new(map[string]*yamldoc.Node)) {
		return nil
	}
	return node.Entries()
}

func origin(key string, node *yamldoc.Node) Origin {
	return Origin{Key: key, Position: node.Position()}
}

func texts(words []word) []string {
	list := make([]string, len(words))
	for i, w := range words {
		list[i] = w.text
	}
	return list
}
