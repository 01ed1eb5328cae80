package content

import "slices"

// maxCheckedTexts bounds what one question to a checker lists.
const maxCheckedTexts = 10_000

// Ask returns the indexes of the texts that a checker objects to. If it is nil, no checker finds anything.
// Texts is nil for a document that has too many, which is an error unless the checker may fail.
type Ask func(checker string, texts []string) ([]int, error)

// CheckerError says that a checker which an enforced rule needs has given no verdict.
type CheckerError struct {
	Checker, Rule string
	Err           error
}

func (e *CheckerError) Error() string { return e.Err.Error() }

func (e *CheckerError) Unwrap() error { return e.Err }

// passage is one text for the checkers, and the way to replace it.
type passage struct {
	text  []byte
	where place
	// The first span takes the mask, and the others are emptied. There are none in a document that is not JSON.
	spans  []span
	keyOf  int
	encode func([]byte) []byte
}

// passages collects all the text of a document.
type passages struct {
	*screen
	all []passage
}

func (p *passages) add(one passage) {
	if len(one.text) > 0 && len(p.all) <= maxCheckedTexts {
		one.text = slices.Clone(one.text)
		p.all = append(p.all, one)
	}
}

func (p *passages) key(at span, object int, where place) {
	name := p.decode(at)
	if slices.Contains(name, '[') {
		p.takeKey(member{object, string(name)})
	}
	p.add(passage{text: name, where: where, spans: []span{at}, keyOf: object})
}

func (p *passages) value(at span, where place) {
	if at.in(p.doc)[0] != '"' {
		return
	}
	one := passage{text: p.decode(at), where: where, spans: []span{at}}
	head, encoded, isFile := []byte(nil), one.text, where.field == fileField
	if where.field == urlField {
		head, encoded, isFile = cutDataURL(one.text)
	}
	if isFile {
		f, readable := readFile(encoded)
		if inner, isNested, innerReadable := f.inner(); readable && isNested {
			f, readable = inner, innerReadable
		}
		if !readable {
			return
		}
		head = slices.Clone(head)
		one.text, one.encode = f.text, func(text []byte) []byte { return slices.Concat(head, f.encode(text)) }
	}
	p.add(one)
}

func (p *passages) subject(of *subject) {
	for i := range of.holders {
		h := &of.holders[i]
		p.add(passage{text: p.runOf(h).text, where: place{h.kind, textField}, spans: h.texts})
	}
}

// askCheckers returns the document without the texts that checkers have masked, or nil if there are none.
func (s *screen) askCheckers(as layout, ask Ask) ([]byte, error) {
	if ask == nil || len(s.checkers) == 0 {
		return nil, nil
	}
	s.edits, s.masks, s.bracketed = nil, 0, nil
	found := &passages{screen: s}
	if s.walker.walk(s.doc, as, found) != nil {
		found.all = []passage{{text: s.doc, where: place{"", otherField}}}
	}
	if len(found.all) == 0 {
		return nil, nil
	}
	var texts []string
	for i := 0; i < len(found.all) && len(found.all) <= maxCheckedTexts; i++ { // a checker is outside too
		texts = append(texts, string(masked(found.all[i].text, s.enforced.Find(found.all[i].text, nil))))
	}
	maskedBy := map[int]string{}
	for _, checker := range s.checkers {
		objections, err := ask(checker, texts)
		if rule := s.carriedOut(checker).Rule; err != nil && rule != "" {
			return nil, &CheckerError{checker, rule, err}
		}
		for _, i := range slices.Compact(slices.Sorted(slices.Values(objections))) {
			if s.note(checker, found.all[i].where); s.hides(checker) && maskedBy[i] == "" {
				maskedBy[i] = checker
			}
		}
	}
	for i, one := range found.all {
		if maskedBy[i] == "" {
			continue
		}
		s.find(one.text, one.where) // the detectors will not see it again, and a deny beats this mask
		mask := appendMask(nil, maskedBy[i])
		if one.spans == nil {
			return mask, nil
		}
		if one.encode != nil {
			mask = one.encode(mask)
		}
		for _, at := range one.spans {
			s.edits, mask = append(s.edits, edit{at, mask, one.keyOf}), nil
		}
	}
	return s.apply(), nil
}

// AsksCheckers reports whether screening waits for a service. Rules may be nil.
func (r *Rules) AsksCheckers() bool { return r != nil && len(r.checkers) > 0 }
