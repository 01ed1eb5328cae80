package detect

import (
	"regexp/syntax"
	"unicode/utf8"
)

// machine is a Pike VM that finds all the matches of a pattern in one pass.
//
// Threads are kept in order of preference. When one matches, those after it are dropped, and the search for the next match
// starts behind those before it. If one of those matches later, it replaces every match that it overlaps.
type machine struct {
	program *syntax.Prog
	// arrived have read the last character, and ready wait for the next.
	arrived, ready []thread
	// visited[pc] is the last round that reached pc.
	visited []uint64
	round   uint64
	// context has the assertions that hold here, and unknown those that depend on text that has not come.
	context, unknown syntax.EmptyOp
	found            []span
}

type thread struct {
	pc    uint32
	start int
}

func (p *pattern) find(sc *scan) {
	m, text := &sc.machine, sc.text
	m.program, m.arrived, m.found, m.unknown = p.program, m.arrived[:0], m.found[:0], 0
	if len(m.visited) < len(p.program.Inst) {
		m.visited = make([]uint64, len(p.program.Inst))
	}
	for i := sc.from; ; {
		for len(m.arrived) == 0 && i < len(text) && !p.first[text[i]] {
			i++
		}
		before, r, size := rune(-1), rune(-1), 0
		if i > 0 {
			before = rune(text[i-1]) // assertions only tell ASCII characters apart
		}
		if i < len(text) {
			r, size = utf8.DecodeRune(text[i:])
		} else if sc.open {
			m.unknown = ^(syntax.EmptyBeginLine | syntax.EmptyBeginText)
		}
		m.context = syntax.EmptyOpContext(before, r)
		m.advance(i)
		if size == 0 {
			break
		}
		m.arrived = m.arrived[:0]
		for _, t := range m.ready {
			if inst := &p.program.Inst[t.pc]; accepts(inst, r) {
				m.arrived = append(m.arrived, thread{inst.Out, t.start})
			}
		}
		i += size
	}
	for _, match := range m.found {
		sc.decide(match.start, match.end)
	}
	if sc.open && len(m.ready) > 0 {
		sc.holdFrom(m.ready[0].start)
	}
	m.program = nil
}

// advance takes the threads that have arrived at offset i, and a new one, to where they need a character.
func (m *machine) advance(i int) {
	m.round++
	m.ready = m.ready[:0]
	for _, t := range m.arrived {
		if m.follow(t) {
			m.found = appendMerged(m.found, 0, span{start: t.start, end: i})
			break
		}
	}
	m.follow(thread{uint32(m.program.Start), i}) //nolint:gosec // below maxInstructions
}

// follow reports whether a thread reaches a match without a character.
func (m *machine) follow(t thread) bool {
	for m.visited[t.pc] != m.round {
		m.visited[t.pc] = m.round
		inst := &m.program.Inst[t.pc]
		switch inst.Op {
		case syntax.InstMatch:
			return true
		case syntax.InstFail:
			return false
		case syntax.InstAlt, syntax.InstAltMatch:
			if m.follow(thread{inst.Out, t.start}) {
				return true
			}
			t.pc = inst.Arg
		case syntax.InstCapture, syntax.InstNop:
			t.pc = inst.Out
		case syntax.InstEmptyWidth:
			needs := syntax.EmptyOp(inst.Arg & 0xFF)
			if needs&m.unknown != 0 {
				m.ready = append(m.ready, t)
			}
			if needs&m.unknown != 0 || needs&^m.context != 0 {
				return false
			}
			t.pc = inst.Out
		default:
			m.ready = append(m.ready, t)
			return false
		}
	}
	return false
}
