// Package chain links the lines of an audit log by their hashes, signs them, and verifies both.
//
// Each process that writes is a run with a chain of its own, so the lines of several may share a
// file. A line ends with its run, its number and the hash of the run's line before it. A signature
// line signs its own text, and so every earlier line of its run. Without the key, nobody can change,
// remove, add or move a line before a run's last signature and still pass verification.
package chain

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"strconv"
	"time"
)

const (
	signatureMsg   = "audit_signature"
	linkStart      = `,"chain":{"run":"`
	signatureStart = `,"signature":"`
	// domain keeps a signature from standing for anything else that the key signs.
	domain = "sentinel audit signature v1\n"
)

// Event is the reason for a signature.
type Event string

// The events. Start and Reopen are a run's first line in a file, and Rotate and Stop its last.
const (
	Start    Event = "start"
	Interval Event = "interval"
	Rotate   Event = "rotate"
	Reopen   Event = "reopen"
	Stop     Event = "stop"
)

type digest = [sha256.Size]byte

// link is the end of a line.
type link struct {
	run  string
	seq  uint64
	prev digest
}

// append also closes the line's object.
func (l link) append(b []byte) []byte {
	b = append(append(b, linkStart...), l.run...)
	b = strconv.AppendUint(append(b, `","seq":`...), l.seq, 10)
	b = hex.AppendEncode(append(b, `,"prev":"`...), l.prev[:])
	return append(b, `"}}`...)
}

var linkPattern = regexp.MustCompile(`^,"chain":\{"run":"([0-9a-f]{16})","seq":([1-9]\d{0,17}),"prev":"([0-9a-f]{64})"\}\}$`)

// cutLink returns what stands before a line's link.
func cutLink(line []byte) (body []byte, l link, ok bool) {
	at := bytes.LastIndex(line, []byte(linkStart))
	if at < 0 {
		return nil, l, false
	}
	parts := linkPattern.FindSubmatch(line[at:])
	if parts == nil {
		return nil, l, false
	}
	l.run = string(parts[1])
	l.seq, _ = strconv.ParseUint(string(parts[2]), 10, 64) // the pattern has checked both
	_, _ = hex.Decode(l.prev[:], parts[3])
	return line[:at], l, true
}

// statement is what a signature line says.
type statement struct {
	Time  time.Time `json:"timestamp"`
	Level string    `json:"level"`
	Msg   string    `json:"msg"`
	Event Event     `json:"event"`
	// Log is passed on from run to run, and tells one replica's runs from another's.
	Log string `json:"log"`
	// Lost counts the lines that the run could not write, since its start.
	Lost    int64       `json:"lost,omitempty"`
	Follows []reference `json:"follows,omitempty"`
}

// reference names a line of another run, which can then not be removed unnoticed.
type reference struct {
	Run  string `json:"run"`
	Seq  uint64 `json:"seq"`
	Hash string `json:"hash"`
	// Time is zero for a line that was found in the same file.
	Time time.Time `json:"time,omitzero"`
}

// isSignature looks only at the start of a line, where no caller's text can be.
func isSignature(line []byte) bool {
	const msgEnd = 96
	return bytes.Contains(line[:min(len(line), msgEnd)], []byte(`"msg":"`+signatureMsg+`"`))
}

// signedText is a signature line without its signature.
func signedText(body []byte, l link) []byte { return l.append(append([]byte(domain), body...)) }

// readSignature returns what the body of a signature line says, if one of the keys has signed it.
func readSignature(body []byte, l link, keys []publicKey) (said statement, ok bool) {
	body, encoded, _ := bytes.Cut(body, []byte(signatureStart))
	encoded, closed := bytes.CutSuffix(encoded, []byte(`"`))
	signature, err := base64.StdEncoding.Strict().AppendDecode(nil, encoded)
	if err != nil || !closed {
		return said, false
	}
	for _, key := range keys {
		if key(signedText(body, l), signature) {
			err := json.Unmarshal(append(bytes.Clone(body), '}'), &said)
			return said, err == nil
		}
	}
	return said, false
}
