package cards

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// Past either bound, a value that differs is shown whole.
const (
	maxChanges   = 1000
	maxFieldName = 200
)

// Change is one field that differs between two verified cards. Its text is the agent's own.
type Change struct {
	// Field is a path, such as capabilities.streaming or skills[echo].description.
	// It starts with "0.3:" where only the card for that version differs.
	Field string `json:"field"`
	// Old is nil for a field that was added, and New for one that was removed.
	Old      json.RawMessage `json:"old,omitempty"`
	New      json.RawMessage `json:"new,omitempty"`
	Critical bool            `json:"critical"`
}

// Diff is every difference between two verified cards.
type Diff []Change

// Critical reports whether any change is.
func (d Diff) Critical() bool {
	return slices.ContainsFunc(d, func(c Change) bool { return c.Critical })
}

func diffOf(before, after *VerifiedCard) Diff {
	changes := diffCards(before.Current, after.Current)
	if before.Legacy != nil || after.Legacy != nil {
		shown := map[string]bool{}
		for _, change := range changes {
			shown[digestOf(change)] = true
		}
		for _, change := range diffCards(before.legacyDocument(), after.legacyDocument()) {
			if !shown[digestOf(change)] {
				change.Field = "0.3:" + change.Field
				changes = append(changes, change)
			}
		}
	}
	if was, is := before.Verification.Trust, after.Verification.Trust; was != is {
		changes = append(changes, Change{"signatures", encode(was), encode(is), is.below(was)})
	}
	return changes
}

func (c *VerifiedCard) legacyDocument() []byte {
	if c.Legacy == nil {
		return c.Current
	}
	return c.Legacy
}

func diffCards(before, after []byte) (changes Diff) {
	was, _ := decode(before) // a verified card has been parsed
	is, _ := decode(after)
	for _, name := range names(was, is) {
		changes.compare(name, member(was, name), member(is, name), isCritical(name, was[name], is[name]))
	}
	return changes
}

// isCritical judges a top-level field, under any spelling that a client reads.
func isCritical(name string, before, after any) bool {
	switch strings.NewReplacer("_", "", "-", "").Replace(strings.ToLower(strings.ToUpper(name))) {
	case "url", "preferredtransport", "additionalinterfaces", "supportedinterfaces", "version",
		"securityschemes", "security", "securityrequirements":
		return true
	case "skills":
		was, is := len(listOf(before)), len(listOf(after))
		return 2*max(is-was, was-is) > was
	default:
		return false
	}
}

// absent stands for a member that is not there, which differs from null.
type absent struct{}

func member(members object, name string) any {
	if value, present := members[name]; present {
		return value
	}
	return absent{}
}

func names(a, b object) []string {
	all := slices.AppendSeq(slices.Collect(maps.Keys(a)), maps.Keys(b))
	slices.Sort(all)
	return slices.Compact(all)
}

func (d *Diff) compare(path string, before, after any, critical bool) {
	if reflect.DeepEqual(before, after) {
		return
	}
	count, was, is := len(*d), partsOf(before), partsOf(after)
	if was != nil && is != nil && len(path) < maxFieldName && count+len(was)+len(is) < maxChanges {
		for _, step := range names(was, is) {
			d.compare(path+step, member(was, step), member(is, step), critical)
		}
	}
	if len(*d) == count { // a plain value, or only the order differs
		*d = append(*d, Change{path, shown(before), shown(after), critical})
	}
}

// partsOf opens an object, or a list of objects, which go by their ids if they have them.
func partsOf(value any) object {
	parts := object{}
	switch value := value.(type) {
	case object:
		for name, part := range value {
			parts["."+name] = part
		}
	case []any:
		for i, part := range value {
			step := fmt.Sprintf("[%d]", i)
			if id, named := objectOf(part)["id"].(string); named {
				step = "[" + id + "]"
			}
			if objectOf(part) == nil || parts[step] != nil {
				return nil
			}
			parts[step] = part
		}
	default:
		return nil
	}
	return parts
}

func shown(value any) json.RawMessage {
	if _, missing := value.(absent); missing {
		return nil
	}
	return encode(value)
}
