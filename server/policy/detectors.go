package policy

import (
	"slices"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/content"
	"github.com/sentinel/sentinel/server/internal/content/detect"
)

func definitionOf(detector compiler.Detector) detect.Definition {
	return detect.Definition{Name: detector.Name, Pattern: detector.Pattern, Words: detector.Words}
}

// checkDetectors makes sure that each name in a `find` stands for exactly one thing.
func (c *sources) checkDetectors(src Source) {
	known, named := slices.Concat(detect.BuiltIn(), src.Checkers), map[string]yamldoc.Position{}
	for _, detector := range c.detectors {
		first, taken := named[detector.Name]
		switch err := definitionOf(detector).Check(); {
		case err != nil:
			c.problems = append(c.problems, detector.Problem("%v", err))
		case taken:
			c.report(detector.Position, "the detector at %s is already named %q", first, detector.Name)
		case slices.Contains(src.Checkers, detector.Name):
			c.report(detector.Position, "one of security.checkers is already named %q", detector.Name)
		case slices.Contains(detect.BuiltIn(), detector.Name) || detector.Name == content.Unreadable:
			c.report(detector.Position, "the name %q is built in; choose another", detector.Name)
		}
		named[detector.Name], known = detector.Position, append(known, detector.Name)
	}
	if !src.Partial { // there the linter tells of them
		c.problems = append(c.problems, c.contentRules.UnknownDetectors(known)...)
	}
}

func catalogOf(detectors compiler.Detectors) (*detect.Catalog, error) {
	definitions := make([]detect.Definition, len(detectors))
	for i, detector := range detectors {
		definitions[i] = definitionOf(detector)
	}
	return detect.NewCatalog(definitions)
}

// ContentRules returns the content rules of all sources. They are read-only.
func (e *Engine) ContentRules() compiler.ContentRules { return e.contentRules }

// RuleCount counts the rules of both kinds.
func (e *Engine) RuleCount() int { return len(e.rules) + len(e.contentRules) }

// Detectors returns the operators' detectors of all sources. They are read-only.
func (e *Engine) Detectors() compiler.Detectors { return e.detectors }
