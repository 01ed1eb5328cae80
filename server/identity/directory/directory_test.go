package directory

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestRostersAsSpreadsheetsSaveThem(t *testing.T) {
	const plain = "email,name,workspace_slug,role\nzoe@example.com,Zoë,eng,admin\n"
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(plain, ",", "\t"))
	for _, file := range []string{
		plain, utf16, utf16[2:], "\uFEFF" + strings.ReplaceAll(plain, "\n", "\r\n"), strings.ReplaceAll(plain, "\n", "\r"), strings.ReplaceAll(plain, "ë", "\xeb"),
		"sep=;\n" + strings.ReplaceAll(plain, ",", ";"), ",,,\n" + strings.ReplaceAll(plain, "\n", ",,\n\n"),
		"People, as of \"today\"\n\nExported by,HR\n" + plain, strings.ReplaceAll(plain, "ë", "ë\x00"),
		`"Role", "Workspace", "E-mail Address", "Name", "Notes"` + "\n" + `Admin, ENG ,"Zoe@Example.com` + "\u00a0" + `", Zoë,"a, b"`,
	} {
		rows, err := ReadRoster([]byte(file))
		h.Must(t, err)
		rows[0].Line = 0
		h.Equal(t, file, rows, []Enrolment{{Email: "zoe@example.com", Name: "Zoë", Workspace: "eng", Role: "admin"}})
	}
}

func TestAnAmbiguousRosterIsNotGuessedAt(t *testing.T) {
	const header = "email,workspace,name\n"
	for file, cause := range map[string]string{
		header + "a@example.com,eng,\xc8\xe2\xe0\xed":            "CSV UTF-8: by line 2", // Windows-1251
		header + "a@example.com,eng,Zoë\nb@example.com,eng,\xeb": "CSV UTF-8",
		"\uFEFF" + header + "\n\xeb@example.com,eng,":            "CSV UTF-8: by line 3",
		"email,workspace,role,Role\n":                            "one column for the role",
	} {
		_, err := ReadRoster([]byte(file))
		h.Contains(t, fmt.Sprint(err), cause)
	}
	rows, err := ReadRoster([]byte("email,workspace,role\na@example.com,eng,\nA@example.com,eng,viewer\na@example.com,hr,owner\na@example.com,eng,admin"))
	h.Must(t, err)
	h.Equal(t, "errors", []*string{rows[1].Error, rows[2].Error, rows[3].Error}, []*string{nil, nil, new("role: line 2 has made this member viewer")})
}

func TestAnImportThatFailsCountsOnlyWhatItStored(t *testing.T) {
	d, ctx := New(storetest.Open(t)), t.Context()
	_, err := d.AddWorkspace(ctx, "eng", "", nil, nil)
	h.Must(t, err)
	rows := make([]Enrolment, importBatch+2)
	for i := range rows {
		rows[i] = Enrolment{Email: Email(fmt.Sprint(i, "@example.com")), Name: Name(fmt.Sprint(i % (len(rows) - 1))), Workspace: "eng", Role: Viewer}
	}
	h.Must(t, d.exec(ctx, nil, `CREATE UNIQUE INDEX refuses_the_last_row ON users (name)`))
	done, err := d.Enrol(ctx, rows)
	h.Equal(t, "it failed", err != nil, true)
	h.Equal(t, "users and memberships", []int{done.UsersCreated, done.MembershipsAdded}, []int{importBatch, importBatch})
}

func TestAnEmailIsLoweredOnlyInASCII(t *testing.T) {
	email, err := Parse[Email]("\u212AIM@example.com")
	h.Must(t, err)
	h.Equal(t, "email", email, "\u212Aim@example.com")
}

func signedIn(t *testing.T, d *Directory, name string) ID {
	t.Helper()
	user, err := d.SignIn(t.Context(), Account{"corp", name}, User{Email: Email(name + "@example.com")})
	h.Must(t, err)
	return user.ID
}

func TestOwnersWhoLeaveTogetherLeaveOne(t *testing.T) {
	d := New(storetest.Open(t))
	ann, ben := signedIn(t, d, "ann"), signedIn(t, d, "ben")
	workspace, err := d.AddWorkspace(t.Context(), "eng", "", nil, &ann)
	h.Must(t, err)
	_, err = d.AddMember(t.Context(), workspace.ID, ben, Owner)
	h.Must(t, err)
	var leaving sync.WaitGroup
	for _, owner := range []ID{ann, ben} {
		leaving.Go(func() { _ = d.ChangeMember(t.Context(), workspace.ID, owner, "", func(Role) error { return nil }) })
	}
	leaving.Wait()
	left, err := d.Members(t.Context(), workspace.ID, "", 10)
	h.Must(t, err)
	h.Equal(t, "members", len(left), 1)
}

func TestReplicasRotateATokenOnce(t *testing.T) {
	cfg := storetest.Config(t)
	replicas := []*Directory{New(storetest.OpenAt(t, cfg)), New(storetest.OpenAt(t, cfg))}
	d, expires := replicas[0], time.Now().Add(time.Hour)
	ann := signedIn(t, d, "ann")
	workspace, err := d.AddWorkspace(t.Context(), "eng", "", nil, &ann)
	h.Must(t, err)
	app, err := d.AddClient(t.Context(), "App", nil)
	h.Must(t, err)
	family := Family{ID: NewID(), UserID: ann, WorkspaceID: workspace.ID, ClientID: app.ID, Newest: NewID()}
	h.Must(t, d.StartFamily(t.Context(), family, expires))
	var rotated atomic.Int32
	var racers sync.WaitGroup
	for i := range 20 {
		racers.Go(func() {
			if _, err := replicas[i%2].Rotate(t.Context(), family.ID, family.Newest, expires); err == nil {
				rotated.Add(1)
			}
		})
	}
	racers.Wait()
	h.Equal(t, "rotations", rotated.Load(), 1)
}

func TestACodeExpires(t *testing.T) {
	d := New(storetest.Open(t))
	app, err := d.AddClient(t.Context(), "App", nil)
	h.Must(t, err)
	code, err := d.IssueCode(t.Context(), Login{UserID: signedIn(t, d, "ann"), ClientID: app.ID})
	h.Must(t, err)
	_, err = d.PeekCode(t.Context(), code)
	h.Must(t, err)
	h.Must(t, d.exec(t.Context(), nil, `UPDATE login_codes SET expires = expires - 300000`))
	_, peeked := d.PeekCode(t.Context(), code)
	_, spent := d.SpendCode(t.Context(), code)
	h.Equal(t, "errors", []error{peeked, spent}, []error{badCode(), badCode()})
}
