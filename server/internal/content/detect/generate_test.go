package detect

import (
	b64 "encoding/base64"
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
)

// Values are generated, so that the repository holds nothing that a secret scanner would report.
// The generators share no code or table with the detectors.

const (
	digits    = "0123456789"
	hexDigits = digits + "abcdef"
	capitals  = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
	letters   = capitals + "abcdefghijklmnopqrstuvwxyz"
	base62    = letters + digits
	base64URL = base62 + "-_"
	base64Std = base62 + "+/"
)

type gen struct{ *rand.Rand }

func newGen(seed uint64) gen { return gen{rand.New(rand.NewPCG(seed, 16))} }

func (g gen) pick(from ...string) string { return from[g.IntN(len(from))] }

func (g gen) from(alphabet string, n int) string {
	out := make([]byte, n)
	for i := range out {
		out[i] = alphabet[g.IntN(len(alphabet))]
	}
	return string(out)
}

// fill replaces each # with a digit and each ? with a capital.
func (g gen) fill(shape string) string {
	return strings.Map(func(r rune) rune {
		switch r {
		case '#':
			return rune(g.from(digits, 1)[0])
		case '?':
			return rune(g.from(capitals, 1)[0])
		}
		return r
	}, shape)
}

// luhn fills a shape, and makes its last digit the check digit.
func (g gen) luhn(shape string) string {
	text, sum, double := g.fill(shape[:len(shape)-1]), 0, true
	for i := len(text) - 1; i >= 0; i-- {
		if d := strings.IndexByte(digits, text[i]); d >= 0 {
			if double {
				d = d*2%10 + d*2/10
			}
			sum, double = sum+d, !double
		}
	}
	return text + fmt.Sprint((10-sum%10)%10)
}

func (g gen) card() string {
	shape := g.pick("4### #### #### ####", "4### #### #### ####", "51## #### #### ####", "55## #### #### ####", "23## #### #### ####",
		"34## ###### #####", "37## ###### #####", "6011 #### #### ####", "354# #### #### ####", "36## ###### ####", "62## #### #### #### ###")
	return strings.ReplaceAll(g.luhn(shape), " ", g.pick("", " ", "-"))
}

func (g gen) iban() string {
	shape := g.pick("DE##################", "GB????##############", "FR#######################", "NL????##########", "ES####################",
		"IT?######################", "CH#################", "BE############", "NO###########", "PL########################", "MT????#######################")
	country, account := shape[:2], g.fill(shape[2:])
	decimal := ""
	for _, r := range account + country + "00" {
		decimal += fmt.Sprint(strings.IndexRune(digits+capitals, r))
	}
	number, _ := new(big.Int).SetString(decimal, 10)
	iban := fmt.Sprintf("%s%02d%s", country, 98-number.Mod(number, big.NewInt(97)).Int64(), account)
	if g.IntN(2) == 0 {
		return iban
	}
	return inGroups(iban, 4, " ")
}

func inGroups(text string, size int, between string) string {
	var groups []string
	for ; len(text) > size; text = text[size:] {
		groups = append(groups, text[:size])
	}
	return strings.Join(append(groups, text), between)
}

func (g gen) ssn() string {
	between := g.pick("-", "-", " ")
	return fmt.Sprintf("%03d%s%02d%s%04d", 1+g.IntN(665), between, 1+g.IntN(99), between, 1+g.IntN(9999))
}

func (g gen) email() string {
	return g.pick("ana", "j.smith", "li_wei88", "o'brien", "billing+eu", "josé", "first-last", "1024") + "@" +
		g.pick("example.com", "mail.example.co.uk", "163.example", "my-firm.example.org", "bücher.example")
}

func (g gen) token() string {
	kinds := []struct {
		prefix, alphabet string
		length           int
	}{
		{"AK" + "IA", capitals + "234567", 16}, {"AS" + "IA", capitals + "234567", 16}, {"AI" + "zaSy", base64URL, 33}, {"ya" + "29.", base64URL, 120},
		{"Account" + "Key=", base64Std, 86}, {"dop" + "_v1_", hexDigits, 64}, {"gh" + "p_", base62, 36}, {"gh" + "s_", base62, 36},
		{"github" + "_pat_", base62, 82}, {"gl" + "pat-", base64URL, 20}, {"np" + "m_", base62, 36}, {"sk" + "_live_", base62, 24},
		{"rk" + "_test_", base62, 99}, {"wh" + "sec_", base62, 32}, {"shp" + "at_", hexDigits, 32}, {"xo" + g.fill("xb-###########-############-"), base62, 24},
		{"sk" + "-ant-api03-", base64URL, 95}, {"sk" + "-proj-", base64URL, 156}, {"sk" + "-", base62, 48}, {"h" + "f_", letters, 34}, {"gs" + "k_", base62, 52},
	}
	kind := kinds[g.IntN(len(kinds))]
	return kind.prefix + g.from(kind.alphabet, kind.length)
}

func (g gen) jwt() string {
	encode := func(text string) string { return b64.RawURLEncoding.EncodeToString([]byte(text)) }
	if g.IntN(5) == 0 {
		return encode(`{"alg":"dir","enc":"A256GCM"}`) + ".." + g.from(base64URL, 16) + "." + g.from(base64URL, 60) + "." + g.from(base64URL, 22)
	}
	return encode(`{"alg":"HS256","typ":"JWT"}`) + "." + encode(g.fill(`{"sub":"u####","exp":17########}`)) + "." + g.from(base64URL, 43)
}

func (g gen) key(lines int) string {
	label := g.pick("", "RSA ", "EC ", "OPENSSH ", "ENCRYPTED ") + "PRIVATE" + " KEY-----"
	key := "-----BEGIN " + label + "\n" + inGroups(g.from(base64Std, 64*lines+10), 64, "\n") + "==\n-----END " + label
	return strings.ReplaceAll(key, "\n", g.pick("\n", "\n", "\r\n", `\n`))
}

// disguise rewrites some characters in ways that a reader does not notice, or that a JSON parser undoes.
func (g gen) disguise(text string) string {
	var out strings.Builder
	for i, r := range text {
		switch kind := g.IntN(12); {
		case r > '~' || r < ' ' || r == '\\' || i > 0 && text[i-1] == '\\' || kind > 2:
			out.WriteRune(r)
		case kind == 0:
			fmt.Fprintf(&out, `\u%04x`, r)
		case kind == 1 && i > 0:
			out.WriteString(g.pick("\u200b", "\u2060", "\u00ad", `\u200d`) + string(r))
		case r == ' ':
			out.WriteString(g.pick("\u00a0", "\u2009", "\u3000"))
		default:
			out.WriteRune(r - '!' + '！')
		}
	}
	return out.String()
}
