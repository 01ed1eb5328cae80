package policy

import (
	"errors"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/ignore"
)

var (
	rulesKey      = regexp.MustCompile(`(?m)(^|[{,]\s*)["']?(policies|content_rules|detectors)["']?\s*:`)
	kubernetesKey = regexp.MustCompile(`(?m)^(apiVersion|kind):`)
)

// summarizeForeign replaces all the problems of a YAML file that is meant for another tool with one.
func summarizeForeign(folders []Folder, err error) error {
	problems, ok := errors.AsType[yamldoc.Problems](err)
	if !ok {
		return err
	}
	byFile := map[string]yamldoc.Problems{}
	for _, problem := range problems {
		byFile[problem.Position.File] = append(byFile[problem.Position.File], problem)
	}
	for _, folder := range folders {
		for file, content := range folder.Files {
			shown := folder.Locate(file)
			if KindOf(file) != RuleFile || byFile[shown] == nil {
				continue
			}
			if why := whyForeign(file, content, byFile[shown]); why != "" {
				byFile[shown] = yamldoc.Problems{{Position: yamldoc.Position{File: shown}, Message: why +
					", and every YAML file here is read as rules; move it, or list it in the folder's " + ignore.File}}
			}
		}
	}
	problems = nil
	for _, ofFile := range byFile {
		problems = append(problems, ofFile...)
	}
	return problems.Err()
}

// whyForeign is "" for what may be a rule file with mistakes, whose problems are each worth telling.
func whyForeign(file string, content []byte, problems yamldoc.Problems) string {
	text, _ := yamldoc.Text(file, content) // what cannot be decoded has a problem that says so
	isOtherKey := func(p yamldoc.Problem) bool {
		return strings.HasPrefix(p.Message, "unknown key") && !strings.Contains(p.Message, "did you mean")
	}
	switch {
	case rulesKey.MatchString(text):
		return ""
	case kubernetesKey.MatchString(text) || strings.HasPrefix(strings.ToLower(path.Base(file)), "kustomization."):
		return "this is a file for Kubernetes"
	case !slices.ContainsFunc(problems, func(p yamldoc.Problem) bool { return !isOtherKey(p) }):
		return "this file has no top-level `policies:`"
	default:
		return ""
	}
}
