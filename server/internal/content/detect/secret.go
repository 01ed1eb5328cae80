package detect

// format is a vendor's token: a prefix, and then at least `least` bytes of a class.
type format struct {
	prefix string
	body   class
	least  int
	// exact ends the token after `least` bytes. Otherwise it takes all that follow.
	exact bool
	// mixed lists classes that the first `least` bytes must each have, where the prefix also occurs in ordinary text.
	mixed class
	// alone demands that no letter or digit precedes the prefix.
	alone bool
}

func formats() []format {
	var all []format
	add := func(f format, prefixes ...string) {
		for _, f.prefix = range prefixes {
			all = append(all, f)
		}
	}
	// Cloud
	add(format{body: upper | digit, least: 16, exact: true}, "AKIA")
	add(format{body: upper | digit, least: 16, exact: true, mixed: digit}, "ASIA", "ABIA", "ACCA")
	add(format{body: base64, least: 100, alone: true}, "ABSK")
	add(format{body: urlSafe, least: 35, alone: true}, "AIza")
	add(format{body: urlSafe, least: 33}, "AIzaSy")
	add(format{body: urlSafe, least: 24}, "GOCSPX-")
	add(format{body: urlSafe | dot, least: 30}, "ya29.")
	add(format{body: base64, least: 40}, "AccountKey=", "SharedAccessKey=")
	add(format{body: hex, least: 64}, "dop_v1_", "doo_v1_", "dor_v1_")
	add(format{body: urlSafe, least: 24, mixed: upper | lower}, "hvs.", "hvb.")
	// Code hosting and packages
	add(format{body: alnum, least: 30}, "ghp_", "gho_", "ghu_", "ghs_", "ghr_")
	add(format{body: alnum | underscore, least: 40}, "github_pat_")
	add(format{body: urlSafe, least: 20}, "glpat-", "gldt-", "glrt-", "glptt-", "dckr_pat_")
	add(format{body: urlSafe | equals, least: 100}, "ATATT3")
	add(format{body: alnum, least: 36}, "npm_")
	add(format{body: urlSafe, least: 40}, "pypi-AgE")
	// Payments
	add(format{body: alnum, least: 16, alone: true}, "sk_live_", "sk_test_", "rk_live_", "rk_test_")
	add(format{body: alnum, least: 24, mixed: upper}, "sk_live_", "sk_test_", "rk_live_", "rk_test_")
	add(format{body: base64, least: 24}, "whsec_")
	add(format{body: urlSafe, least: 22}, "sq0atp-", "sq0csp-")
	add(format{body: hex, least: 32}, "shpat_", "shpca_", "shppa_", "shpss_")
	// Chat and mail
	add(format{body: alnum | dash, least: 20, mixed: digit}, "xoxb-", "xoxp-", "xoxa-", "xoxr-", "xoxs-", "xoxe-", "xapp-")
	add(format{body: alnum | slash, least: 40}, "hooks.slack.com/services/")
	add(format{body: urlSafe | slash, least: 60}, "discord.com/api/webhooks/")
	add(format{body: urlSafe | dot, least: 66, exact: true, mixed: dot | upper | lower | digit}, "SG.")
	// Models. "task-" and "risk-" end in "sk-", so a key that follows a letter must look random.
	add(format{body: urlSafe, least: 20, alone: true}, "sk-ant-", "sk-proj-", "sk-svcacct-", "sk-admin-")
	add(format{body: urlSafe, least: 32, mixed: upper | lower}, "sk-ant-", "sk-proj-", "sk-svcacct-", "sk-admin-")
	add(format{body: urlSafe, least: 20}, "sk-ant-api", "sk-or-v1-")
	add(format{body: alnum, least: 32, alone: true}, "sk-")
	add(format{body: alnum, least: 40, mixed: upper | lower}, "sk-", "gsk_", "xai-", "pplx-")
	add(format{body: alnum, least: 34, mixed: upper | lower}, "hf_", "r8_")
	return all
}

const (
	jwtStart = "eyJ" // {" and a letter, in base64
	keyBegin = "-----BEGIN "
	keyEnd   = "-----END "
	// keyLine is the least base64 that counts as a line of a key.
	keyLine = 20
	// keyGap is the most that may lie between two lines of a key: headers, quotes, indentation.
	keyGap = 160
)

// secrets finds private keys, JWTs and vendors' tokens.
type secrets struct {
	byFirst [256][]format
	// Bit k of starts[n][b] is set if a prefix of group k has b as byte n. Three look-ups rule out nearly every start.
	starts [3][256]uint32
}

func newSecrets() *secrets {
	s := &secrets{}
	prefixes := []string{jwtStart, keyBegin}
	for _, f := range formats() {
		s.byFirst[f.prefix[0]] = append(s.byFirst[f.prefix[0]], f)
		prefixes = append(prefixes, f.prefix)
	}
	groups := map[byte]int{}
	for _, prefix := range prefixes {
		if _, ok := groups[prefix[0]]; !ok {
			groups[prefix[0]] = len(groups) % 32
		}
		for n := range s.starts {
			s.starts[n][prefix[n]] |= 1 << groups[prefix[0]]
		}
	}
	return s
}

// next returns the first offset from i on at which a prefix may start. The last two always may.
func (s *secrets) next(text []byte, i int) int {
	first, second, third := &s.starts[0], &s.starts[1], &s.starts[2]
	for i < len(text)-2 {
		// A token is longer than 16 bytes and has no space, and a key starts with a dash.
		if i+16 <= len(text) && hasByte(eightBytes(text, i+8), ' ') && !hasByte(eightBytes(text, i), '-') {
			i += 8
			continue
		}
		for stop := min(i+8, len(text)-2); i < stop; i++ {
			if first[text[i]]&second[text[i+1]]&third[text[i+2]] != 0 {
				return i
			}
		}
	}
	return i
}

// find also looks inside matches, since a token that takes all that follows may take the prefix of the next.
// It remembers how far it has read, so that no run is read once for each prefix in it.
func (s *secrets) find(sc *scan) {
	var runs runCache
	var headerEnd, keyEnds int
	for i := s.next(sc.text, max(sc.from-longestLead, 0)); i < len(sc.text); i = s.next(sc.text, i+1) {
		start := sc.maskStart(i)
		if start < sc.from || start == len(sc.text) {
			continue
		}
		end, how, resume := 0, rest(token), len(sc.text)
		switch first := sc.text[i]; {
		case first == keyBegin[0] && i >= keyEnds:
			if body := sc.keyBoundary(i, keyBegin); body > 0 {
				how = restKey
				if keyEnds, resume = sc.keyBody(body); keyEnds > body {
					end = keyEnds
				} else {
					keyEnds = 0
				}
			}
		case first == jwtStart[0] && i >= headerEnd && sc.has(i, jwtStart):
			headerEnd = sc.run(i, urlSafe)
			end, how = sc.jwt(i, headerEnd), restJWT
		default:
			for k := range s.byFirst[first] {
				f := &s.byFirst[first][k]
				if e := sc.token(i, f, &runs); e > end {
					end, how = e, rest(f.body)
				}
			}
		}
		if !sc.decide(start, end) {
			sc.goesOn(start, how, resume)
			return
		}
	}
}

// longestLead is more lower-case letters than any prefix begins with.
const longestLead = 8

// maskStart leaves out the first letters of a prefix that follows a letter. They give nothing
// away, and otherwise a stream would hold back the end of every word like "flights".
func (sc *scan) maskStart(prefix int) int {
	if !(upper | lower).has(sc.at(prefix - 1)) {
		return prefix
	}
	start := prefix
	for start < min(prefix+longestLead, len(sc.text)) && lower.has(sc.text[start]) {
		start++
	}
	return start
}

// runCache has the last run that was read of each class. There is room for every class of body in formats.
type runCache [12]struct {
	of         class
	start, end int
}

func (c *runCache) run(sc *scan, i int, of class) int {
	k := 0
	for k < len(c)-1 && c[k].of != of && c[k].of != 0 {
		k++
	}
	if last := &c[k]; last.of != of || i < last.start || i > last.end {
		last.of, last.start, last.end = of, i, sc.run(i, of)
	}
	return sc.run(c[k].end, of)
}

// token returns the end of a token of one format at start, or 0.
func (sc *scan) token(start int, f *format, runs *runCache) int {
	if f.alone && alnum.has(sc.at(start-1)) || !sc.has(start, f.prefix) {
		return 0
	}
	body := start + len(f.prefix)
	end := sc.runUpTo(body, f.body, f.least)
	switch {
	case end < body+f.least || classesIn(sc.text[body:end])&f.mixed != f.mixed:
		return 0
	case f.exact:
		return end
	}
	return runs.run(sc, end, f.body)
}

// jwt returns the end of a signed or encrypted token with the header text[start:end], or 0.
func (sc *scan) jwt(start, end int) int {
	const shortestHeader, shortestTag = 15, 16
	if end-start < shortestHeader || sc.at(end) != '.' {
		return 0
	}
	if sc.has(end+1, jwtStart) {
		end = sc.run(end+1, urlSafe)
		if sc.at(end) == '.' && urlSafe.has(sc.at(end+1)) {
			end = sc.run(end+1, urlSafe)
		}
		return end
	}
	// With no claims to go by, it takes a signature as the third part or a tag as the fifth.
	found := 0
	for part := 2; part <= 5 && sc.at(end) == '.'; part++ {
		from := end + 1
		if end = sc.run(from, urlSafe); part > 2 && end-from >= shortestTag {
			found = end
		}
	}
	return found
}

// keyBoundary returns the end of a private key's BEGIN or END line at start, or 0.
func (sc *scan) keyBoundary(start int, opening string) int {
	const longestLabel = 40
	if !sc.has(start, opening) {
		return 0
	}
	label := start + len(opening)
	end := sc.runUpTo(label, upper|digit|space, longestLabel)
	for _, suffix := range [...]string{"PRIVATE KEY", "PRIVATE KEY BLOCK"} {
		if end-len(suffix) >= label && sc.has(end-len(suffix), suffix) && sc.has(end, "-----") {
			return end + len("-----")
		}
	}
	return 0
}

// keyBody returns the end of a key whose body starts at start: its END line, or else its last line of base64.
// With neither, it returns start. Reading again from resume gives the same end.
func (sc *scan) keyBody(start int) (end, resume int) {
	end, resume = start, len(sc.text)
	for i, lastLine := start, start; i <= lastLine+keyGap; {
		next := sc.run(i, base64)
		switch {
		case next-i >= keyLine:
			end, lastLine, resume = next, next, next-keyLine
		case next > i && end > start && sc.text[next-1] == '=':
			end = next
		case i >= len(sc.text):
			return end, resume
		case next == i:
			if closed := sc.keyBoundary(i, keyEnd); closed > 0 {
				return closed, resume
			}
			next++
		}
		i = next
	}
	return end, resume
}
