package directory

import (
	"encoding"
	"errors"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/google/uuid"
)

// The kinds of text that callers give. Each is checked, and put in its usual form, as it is decoded.
type (
	// ID is a UUID in lower case.
	ID string
	// Name is one line for people to read.
	Name string
	// Description is free text.
	Description string
	// Email is an address with its ASCII letters in lower case.
	Email string
	// Slug is a workspace's name as a team.
	Slug string
	// Label is the name of a service or of a type of resource.
	Label string
	// Action is the name of something that a service can do.
	Action string
	// Role is a member's rank in a workspace.
	Role string
	// Visibility says whether a resource is open to its whole workspace.
	Visibility string
	// Access is view or edit.
	Access string
	// GranteeType is user or group.
	GranteeType string
	// Link is an http or https URL.
	Link string
	// RedirectURI is a Link with no query and no fragment.
	RedirectURI string
	// Origin is a scheme, a host and perhaps a port, as browsers write them.
	Origin string
)

// The roles that the directory itself gives or guards.
const (
	Viewer Role = "viewer"
	Owner  Role = "owner"
)

// MaxNameLength is in bytes.
const MaxNameLength = 255

const maxTextLength = 2048

var (
	isEmail  = regexp.MustCompile(`^[^\s\pC@:,;<>"]+@[^\s\pC@:,;<>"]+$`)
	isSlug   = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?$`)
	isLabel  = regexp.MustCompile(`^[a-z][a-z0-9_.-]*$`)
	isAction = regexp.MustCompile(`^[a-z][a-z0-9_.:-]*$`)
	isHost   = regexp.MustCompile(`^([a-zA-Z0-9_.-]+|\[[0-9a-fA-F:.]+\])(:[0-9]{1,5})?$`)
)

// Parse checks text as a T.
func Parse[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](text string) (value T, _ error) {
	err := P(&value).UnmarshalText([]byte(text))
	return value, err
}

// NewID returns a random id.
func NewID() ID { return ID(uuid.NewString()) }

func accept[T ~string](into *T, text string, ok bool, expected string) error {
	if !ok || len(text) > maxTextLength || !utf8.ValidString(text) {
		return errors.New("expected " + expected)
	}
	*into = T(text)
	return nil
}

func oneOf[T ~string](into *T, text []byte, words ...string) error {
	return accept(into, string(text), slices.Contains(words, string(text)), "one of "+strings.Join(words, ", "))
}

// UnmarshalText checks the text.
func (v *ID) UnmarshalText(text []byte) error {
	id, err := uuid.ParseBytes(text)
	return accept(v, id.String(), err == nil, "a UUID")
}

// UnmarshalText checks the text.
func (v *Name) UnmarshalText(text []byte) error {
	name := strings.TrimSpace(string(text))
	return accept(v, name, name != "" && len(name) <= MaxNameLength && !strings.ContainsFunc(name, unicode.IsControl), "one line of 1 to 255 bytes")
}

// UnmarshalText checks the text.
func (v *Description) UnmarshalText(text []byte) error {
	return accept(v, string(text), !slices.Contains(text, 0), "text of at most 2,048 bytes")
}

// UnmarshalText checks the text. Unicode's lower case would make some other addresses into ASCII ones.
func (v *Email) UnmarshalText(text []byte) error {
	lower := []byte(strings.TrimSpace(string(text)))
	for i, b := range lower {
		if 'A' <= b && b <= 'Z' {
			lower[i] += 'a' - 'A'
		}
	}
	return accept(v, string(lower), len(lower) <= MaxNameLength && isEmail.Match(lower), "an email address")
}

// UnmarshalText checks the text.
func (v *Slug) UnmarshalText(text []byte) error {
	return accept(v, string(text), len(text) <= 100 && isSlug.Match(text), "up to 100 lower-case letters, digits and inner hyphens")
}

// UnmarshalText checks the text.
func (v *Label) UnmarshalText(text []byte) error {
	return accept(v, string(text), len(text) <= MaxNameLength && isLabel.Match(text), "a lower-case letter, then more of them, digits, '_', '.' and '-'")
}

// UnmarshalText checks the text.
func (v *Action) UnmarshalText(text []byte) error {
	return accept(v, string(text), len(text) <= MaxNameLength && isAction.Match(text), "a lower-case letter, then more of them, digits, '_', '.', ':' and '-'")
}

// UnmarshalText checks the text.
func (v *Role) UnmarshalText(text []byte) error {
	return oneOf(v, text, "viewer", "editor", "admin", "owner")
}

// UnmarshalText checks the text.
func (v *Visibility) UnmarshalText(text []byte) error { return oneOf(v, text, "workspace", "private") }

// UnmarshalText checks the text.
func (v *Access) UnmarshalText(text []byte) error { return oneOf(v, text, "view", "edit") }

// UnmarshalText checks the text.
func (v *GranteeType) UnmarshalText(text []byte) error { return oneOf(v, text, "user", "group") }

// plainURL returns nil unless every reader would take text for the same http or https URL.
func plainURL(text string) *url.URL {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || !isHost.MatchString(u.Host) || u.String() != text {
		return nil
	}
	return u
}

// UnmarshalText checks the text.
func (v *Link) UnmarshalText(text []byte) error {
	return accept(v, string(text), plainURL(string(text)) != nil, "an http or https URL")
}

// UnmarshalText checks the text.
func (v *RedirectURI) UnmarshalText(text []byte) error {
	return accept(v, string(text), plainURL(string(text)) != nil && !strings.ContainsAny(string(text), "?#*"),
		"an http or https URL with no user name, query, fragment or wildcard")
}

// UnmarshalText checks the text.
func (v *Origin) UnmarshalText(text []byte) error {
	u := plainURL(string(text))
	return accept(v, string(OriginOf(string(text))), u != nil && u.Scheme+"://"+u.Host == string(text), "an origin such as https://app.example.com, with no path")
}

// OriginOf returns a URL's origin, or "" if it is not a plain URL.
func OriginOf(link string) Origin {
	u := plainURL(link)
	if u == nil {
		return ""
	}
	usualPort := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return Origin(u.Scheme + "://" + strings.TrimSuffix(strings.ToLower(u.Host), usualPort))
}
