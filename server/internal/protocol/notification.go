package protocol

import "github.com/sentinel/sentinel/server/a2a"

// TranslateNotification gives what an agent posts to a webhook the shape of a version: a bare object
// for 0.3, and a wrapped one for 1.0. One that has it already passes as it is. Its error is a refusal.
func TranslateNotification(mediaType string, body []byte, to a2a.Version) (string, []byte, error) {
	from := dialectOfNotification(body)
	if from.Version == to {
		return mediaType, body, nil
	}
	root, err := scanAnswer(body)
	if err != nil {
		return "", nil, unreadable(err)
	}
	d := &decoder{from: from}
	event := d.event(root)
	if err := d.problem(); err != nil {
		return "", nil, unreadable(err)
	}
	w := newWriter(Dialect{to, a2a.JSONRPC}, envelopeSize+len(body))
	if w.event(w, event); to == a2a.V1 {
		return "application/a2a+json", w.out, nil
	}
	return "application/json", w.out, nil
}

func dialectOfNotification(body []byte) Dialect {
	if len(new(decoder).membersOf(body)) == 1 {
		return Dialect{a2a.V1, a2a.REST}
	}
	return Dialect{a2a.V03, a2a.JSONRPC}
}

// NotificationLike writes an event in the shape of another notification.
func NotificationLike(other []byte, event *Event) []byte {
	w := newWriter(Dialect{dialectOfNotification(other).Version, a2a.JSONRPC}, envelopeSize)
	w.event(w, event)
	return w.out
}
