package history

import (
	"context"
	"crypto/sha256"
	"database/sql"
	"encoding/hex"
	"errors"
	"slices"
	"sync"
	"time"
	"weak"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/policy"
)

const (
	// maxRetiredBytes of earlier policies' text are kept, for the calls that those allowed and that are still open.
	maxRetiredBytes = 8 << 20
	// A stored rule's time of last use is renewed only once it is this old.
	ruleRenewal = 10 * time.Minute

	upsertRule = `INSERT INTO history_rules (id, sources, used_at) VALUES ($1, $2, $3) ON CONFLICT (id) DO UPDATE SET used_at = excluded.used_at`
	selectRule = `SELECT sources FROM history_rules WHERE id = $1`
	expireRule = `DELETE FROM history_rules WHERE used_at < $1`
)

// Source is a YAML rule or a file of Rego, as it was written.
type Source struct {
	From string `json:"from"`
	Text string `json:"text"`
}

// ruleText is all that makes one rule: its YAML, or every file of the operators' Rego.
type ruleText struct {
	sources []Source
	// These are the writer's, and are set when it is stored.
	id       string
	storedAt time.Time
}

type ruleName struct {
	name      string
	onContent bool
}

// policyText is the rules of one revision of the policy.
type policyText struct {
	revision string
	rules    map[ruleName]*ruleText
	bytes    int
}

func (e *policyText) add(name ruleName, source Source) {
	const bytesPerRule = 200
	if e.rules[name] == nil {
		e.rules[name] = &ruleText{}
	}
	e.rules[name].sources = append(e.rules[name].sources, source)
	e.bytes += bytesPerRule + len(source.From) + len(source.Text)
}

// policyTexts holds the text of the latest policies, the newest first.
type policyTexts struct {
	mu        sync.RWMutex
	revisions []policyText
	// newest is the engine whose rules are the first revision's. It is weak, so that a retired policy is freed.
	newest weak.Pointer[policy.Engine]
}

// UsePolicy must be told of a policy before it decides a call, and of one at a time.
func (s *Store) UsePolicy(engine *policy.Engine) {
	if s.rules.newest.Value() == engine {
		return
	}
	s.rules.newest = weak.Make(engine)
	next := policyText{revision: engine.Revision(), rules: map[ruleName]*ruleText{}}
	for _, rule := range engine.Rules() {
		next.add(ruleName{rule.Name, false}, Source{rule.Position.String(), rule.YAML})
	}
	for _, rule := range engine.ContentRules() {
		next.add(ruleName{rule.Name, true}, Source{rule.Position.String(), rule.YAML})
	}
	for file, text := range engine.CustomSources() {
		next.add(ruleName{compiler.CustomRule, false}, Source{file, text})
	}
	s.rules.add(next)
}

func (b *policyTexts) add(next policyText) {
	b.mu.Lock()
	defer b.mu.Unlock()
	retired := slices.DeleteFunc(b.revisions, func(e policyText) bool { return e.revision == next.revision })
	b.revisions = []policyText{next}
	for bytes := 0; len(retired) > 0 && bytes < maxRetiredBytes; retired = retired[1:] {
		b.revisions, bytes = append(b.revisions, retired[0]), bytes+retired[0].bytes
	}
}

func (b *policyTexts) find(revision, rule string, onContent bool) *ruleText {
	b.mu.RLock()
	defer b.mu.RUnlock()
	for i := range b.revisions {
		if e := &b.revisions[i]; e.revision == revision {
			return e.rules[ruleName{rule, onContent && rule != compiler.CustomRule}]
		}
	}
	return nil
}

// storeRule makes sure that the database has the rule of e, and has e name it.
func (s *Store) storeRule(ctx context.Context, e *Entry) error {
	rule, now := e.rule, time.Now()
	if rule == nil {
		return nil
	}
	if now.Sub(rule.storedAt) > ruleRenewal {
		text := encode(rule.sources)
		digest := sha256.Sum256([]byte(text))
		rule.id = hex.EncodeToString(digest[:10])
		if _, err := s.db.Exec(ctx, upsertRule, rule.id, text, now.UnixMilli()); err != nil {
			return err
		}
		rule.storedAt = now
	}
	e.SourceID = rule.id
	return nil
}

// SourcesOf returns the rule of e as it was written when it decided, or nil if that is not known.
func (s *Store) SourcesOf(ctx context.Context, e *Entry) (sources []Source, _ error) {
	if e.rule != nil {
		return slices.Clone(e.rule.sources), nil
	}
	if e.SourceID == "" {
		return nil, nil
	}
	db, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	var text string
	if err := db.QueryRow(ctx, selectRule, e.SourceID).Scan(&text); errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	err = decode(text, &sources)
	return sources, err
}
