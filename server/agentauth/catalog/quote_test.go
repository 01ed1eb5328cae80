package catalog

import (
	"strconv"
	"testing"
)

func TestAValueIsShownAsWrittenUnlessItCouldPassForAnother(t *testing.T) {
	for _, plain := range []string{"José Müller", "Łódź", "Straße 5 €", "Москва", "東京タワー", "josé@example.com", `a "b" \`, ""} {
		if got := quote(plain); got != strconv.Quote(plain) {
			t.Errorf("%s is shown as %s", plain, got)
		}
	}
	for _, disguised := range []string{
		"b\u043eb", "\u0430\u0440\u0440\u04cf\u0435", "a\u202eb", "a\u200bb", "a\u00a0b", "\uff42ob", "Jose\u0301", "a\u201d", "\u0261ood", "a\u3164", "\u212aim", "a\u2010b",
	} {
		if got := quote(disguised); got != strconv.QuoteToASCII(disguised) {
			t.Errorf("%+q is shown as %s", disguised, got)
		}
	}
}
