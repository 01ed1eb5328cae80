package main

import (
	"path/filepath"
	"slices"
)

// compare runs other builds of the gateway beside this one. Two runs differ by more than most changes gain, so a change
// is judged within one.
func (b *bench) compare() error {
	if len(b.others) == 0 {
		return nil
	}
	rule, err := b.textRuleSetting()
	if err != nil {
		return err
	}
	for _, kind := range []struct {
		title string
		add   func(f *field, name string, s setup) *contender
	}{
		{"production", func(f *field, name string, s setup) *contender { return f.production(name, s, traffic{}) }},
		{"text", func(f *field, name string, s setup) *contender {
			s.security = rule
			return f.production(name, s, traffic{newTexts: true})
		}},
		{"plain", func(f *field, name string, s setup) *contender { return f.gateway(name, s, traffic{}) }},
		{"tasks", func(f *field, name string, s setup) *contender {
			s.agentPath = taskPath
			return f.gateway(name, s, traffic{})
		}},
		{"events", func(f *field, name string, s setup) *contender {
			s.agentPath = eventsPath
			return f.gateway(name, s, traffic{streams: true})
		}},
	} {
		f := &field{bench: b}
		for _, binary := range slices.Concat([]string{b.binary}, b.others) {
			kind.add(f, kind.title+": "+filepath.Base(binary), setup{binary: binary})
		}
		if f.err != nil {
			return f.err
		}
		if len(f.all) > 0 {
			if err := f.saturate("Other builds", f.all[0]); err != nil {
				return err
			}
		}
		b.stopAll()
	}
	return nil
}
