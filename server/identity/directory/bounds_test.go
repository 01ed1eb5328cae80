package directory

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sentinel/sentinel/server/store/storetest"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheBoundsOfARosterAndOfText(t *testing.T) {
	const header, row = "email,workspace\n", "a@example.com,eng\n"
	const mostAbove, maxRows = 20, 200_000
	roster := func(file string) error {
		_, err := ReadRoster([]byte(file))
		return err
	}
	h.Must(t, roster(strings.Repeat("title\n", mostAbove)+header+row))
	h.Contains(t, fmt.Sprint(roster(strings.Repeat("title\n", mostAbove+1)+header+row)), "email")
	h.Contains(t, fmt.Sprint(roster(header+strings.Repeat("x\n", maxRows+1))), "may have 200000 rows")
	for over, refused := range []bool{false, true} {
		_, err := Parse[Name](strings.Repeat("a", MaxNameLength+over))
		h.Equal(t, "a name is refused", err != nil, refused)
		_, err = Parse[Description](strings.Repeat("a", maxTextLength+over))
		h.Equal(t, "a description is refused", err != nil, refused)
	}
}

func TestTheLastPlaceIsGivenAndNoMore(t *testing.T) {
	db, ctx := storetest.Open(t), t.Context()
	d, resource := New(db), Resource{ID: "r"}
	resource.WorkspaceID = "w"
	fill := func(rows int, insert string) {
		_, err := db.Exec(ctx, fmt.Sprintf(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < %d) INSERT INTO %s FROM n`, rows, insert))
		h.Must(t, err)
	}
	fill(1, `workspaces (id, slug, name, created) SELECT 'w', 'w', 'w', 0`)
	fill(1, `resources SELECT 'r', 's', 't', 'r', 'w', 'o', 'private', 0`)
	fill(maxMemberSets-1, `circles (id, kind, workspace_id, name, created) SELECT 'g' || i, 'group', 'w', 'old' || i, 0`)
	fill(MaxActions-1, `service_actions (id, service_name, name, created) SELECT 'a' || i, 's', 'old' || i, 0`)
	fill(maxShares-1, `shares (id, resource, grantee_type, grantee_id, permission, granted) SELECT 's' || i, 'r', 'user', 'u' || i, 'view', 0`)
	for cause, add := range map[string]func(name string) error{
		"500 groups": func(name string) error {
			_, err := d.AddMemberSet(ctx, GroupKind, MemberSet{WorkspaceID: "w", Name: Name(name)})
			return err
		},
		"500 actions of a service": func(name string) error {
			_, err := d.RegisterActions(ctx, "s", []ServiceAction{{Action: Action(name)}})
			return err
		},
		"1000 shares of a resource": func(name string) error {
			return d.Share(ctx, resource, Grant{GranteeType: GranteeType(GroupKind), GranteeID: ID(name), Permission: "view"}, "o")
		},
	} {
		h.Equal(t, "before "+cause, add("g1"), nil)
		h.Contains(t, fmt.Sprint(add("g2")), "there may be "+cause)
	}
}

func TestTheSignInThatWasUsedLongestAgoMakesRoom(t *testing.T) {
	d, ctx, expires := New(storetest.Open(t)), t.Context(), time.Now().Add(time.Hour)
	ann := signedIn(t, d, "ann")
	workspace, err := d.AddWorkspace(ctx, "eng", "", nil, &ann)
	h.Must(t, err)
	app, err := d.AddClient(ctx, "App", nil)
	h.Must(t, err)
	families := make([]Family, maxFamilies+1)
	for i := range families {
		families[i] = Family{ID: NewID(), UserID: ann, WorkspaceID: workspace.ID, ClientID: app.ID, Newest: NewID()}
		h.Must(t, d.StartFamily(ctx, families[i], expires.Add(time.Duration(i)*time.Second)))
	}
	for i, ended := range []bool{true, false} {
		_, err := d.Rotate(ctx, families[i].ID, families[i].Newest, expires)
		h.Equal(t, fmt.Sprint("sign-in ", i, " has ended"), err != nil, ended)
	}
}
