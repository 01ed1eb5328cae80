package compiler

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	_ "time/tzdata" // zones must work on a host that has none

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

const minutesPerDay = 24 * 60

// Window holds when the local time is in a range, or with Negated outside it.
type Window struct {
	Origin
	Zone       string
	Start, End int // minutes after midnight; End is excluded, and is before Start if the range wraps
	Negated    bool
}

// Days holds when the local day is one of the days.
type Days struct {
	Origin
	Zone string
	Days []time.Weekday
}

// LoadZone finds an IANA time zone. The host's own is refused, so that a rule means
// the same on every machine.
func LoadZone(name string) (*time.Location, error) {
	if name == "" || name == "Local" || name == "localtime" {
		return nil, fmt.Errorf("unknown time zone %s", name)
	}
	return time.LoadLocation(name)
}

// timeKeys are those under time.
type timeKeys struct {
	Within   *yamldoc.Node `yaml:"within"`
	Outside  *yamldoc.Node `yaml:"outside"`
	Timezone *yamldoc.Node `yaml:"timezone"`
	Days     *yamldoc.Node `yaml:"days"`
}

func (p *parser) parseTime(node *yamldoc.Node) {
	if !p.filled(node) {
		return
	}
	var keys timeKeys
	understood := p.decode(node, &keys)
	if understood && p.effect == Allow && keys.Within == nil && keys.Outside == nil && keys.Days == nil {
		p.report(node, "a time zone alone would not narrow this allow rule; add within, outside or days")
	}
	zone := p.parseZone(keys.Timezone)
	p.parseWindow(keys.Within, "time.within", zone, false)
	p.parseWindow(keys.Outside, "time.outside", zone, true)
	p.parseDays(keys.Days, zone)
}

func (p *parser) parseZone(node *yamldoc.Node) string {
	w, ok := p.word(node)
	zone := strings.TrimSpace(w.text)
	if !ok || strings.EqualFold(zone, "UTC") {
		return "UTC"
	}
	if _, err := LoadZone(zone); err != nil {
		p.report(node, "unknown time zone %q; expected an IANA name such as America/New_York, or UTC", w.text)
	}
	return zone
}

var windowSyntax = regexp.MustCompile(`^\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*$`)

func (p *parser) parseWindow(node *yamldoc.Node, key, zone string, negated bool) {
	w, ok := p.word(node)
	if !ok {
		return
	}
	parts := windowSyntax.FindStringSubmatch(w.text)
	if parts == nil {
		p.report(node, "%q is not a range of times; expected one such as 09:00-17:00", w.text)
		return
	}
	start, end := minutes(parts[1], parts[2]), minutes(parts[3], parts[4])
	switch {
	case start >= minutesPerDay || end > minutesPerDay:
		p.report(node, "%q is not within a day; a range starts by 23:59 and ends by 24:00", w.text)
	case start == end:
		p.report(node, "%q starts where it ends; for the whole day, write 00:00-24:00", w.text)
	default:
		p.add(Window{origin(key, node), zone, start, end, negated})
	}
}

// minutes takes digits that windowSyntax has matched.
func minutes(hour, minute string) int {
	h, _ := strconv.Atoi(hour)
	m, _ := strconv.Atoi(minute)
	return h*60 + m
}

func (p *parser) parseDays(node *yamldoc.Node, zone string) {
	var days []time.Weekday
	for _, w := range p.words(node) {
		if day, ok := parseDay(w.text); ok {
			days = append(days, day)
			continue
		}
		var names []string
		for day := range time.Weekday(7) {
			names = append(names, day.String())
		}
		p.report(w.node, "%q is not a day of the week%s", w.text, yamldoc.Suggest(w.text, names))
	}
	if len(days) > 0 {
		p.add(Days{origin("time.days", node), zone, days})
	}
}

// parseDay takes a day's name in any case, or three or more of its first letters.
func parseDay(text string) (time.Weekday, bool) {
	text = lowerASCII(strings.TrimSpace(text))
	for day := range time.Weekday(7) {
		if len(text) >= 3 && strings.HasPrefix(lowerASCII(day.String()), text) {
			return day, true
		}
	}
	return 0, false
}

// holdsAt takes a minute of the week, which starts on Sunday.
func (c Days) holdsAt(minute int) bool {
	return slices.Contains(c.Days, time.Weekday(minute/minutesPerDay))
}

// holdsAt takes a minute of the day.
func (c Window) holdsAt(minute int) bool {
	within := c.Start <= minute && minute < c.End
	if c.End < c.Start {
		within = c.Start <= minute || minute < c.End
	}
	return within != c.Negated
}

func (c Days) emit(b *body) {
	b.module.zones[c.Zone] = true
	names := make([]string, len(c.Days))
	for i, day := range c.Days {
		names[i] = day.String()
	}
	b.equalsAny(b.fact(localTime, c.Zone, "day"), stringTerms(names))
}

// emit covers the window with the starts of "HH:MM" texts, which OPA can index:
// "09:" is an hour, "09:3" ten minutes and "09:35" one.
func (c Window) emit(b *body) {
	b.module.zones[c.Zone] = true
	b.module.addEdge(c.Zone, c.Start)
	b.module.addEdge(c.Zone, c.End)
	word, from, length := "within", c.Start, c.End-c.Start
	if length < 0 {
		length += minutesPerDay
	}
	if c.Negated {
		word, from, length = "outside", c.End, minutesPerDay-length
	}
	var prefixes []string
	for at, end := from, from+length; at < end; {
		step, width := 1, len("09:35")
		if at%60 == 0 && at+60 <= end {
			step, width = 60, len("09:")
		} else if at%10 == 0 && at+10 <= end {
			step, width = 10, len("09:3")
		}
		prefixes = append(prefixes, clock(at % minutesPerDay)[:width])
		at += step
	}
	b.note(word + " " + clock(c.Start) + "-" + clock(c.End))
	b.add(startsWithAny(b.fact(localTime, c.Zone, "clock"), prefixes))
}

func (m *module) addEdge(zone string, minute int) {
	if at, found := slices.BinarySearch(m.edges[zone], minute); !found {
		m.edges[zone] = slices.Insert(m.edges[zone], at, minute)
	}
}

func clock(minutes int) string { return fmt.Sprintf("%02d:%02d", minutes/60, minutes%60) }
