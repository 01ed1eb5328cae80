package catalog

import "testing"

func TestANumberIsPlainIfAFloatMeansTheSame(t *testing.T) {
	for written, want := range map[string]bool{
		"100": true, "100.0": true, "1e2": true, "0.1": true, "-0": true, "0.00": true, "0e7": true, "9007199254740992": true,
		"9007199254740993": false, "100.000000000000001": false, "1e999": false, "1e-400": false, "1e-999999999": false, "-1E-999999999": false,
	} {
		if got := isPlainNumber(written); got != want {
			t.Errorf("%s: %t, want %t", written, got, want)
		}
	}
}
