package identity

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/identity/provider"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	loginLife = 10 * time.Minute
	// maxEchoed bounds what an app asks to have sent back, which must fit a cookie.
	maxEchoed = 1024
	// A browser drops a larger cookie in silence.
	maxCookieBytes = 4096

	appCallback   = "/auth/callback/"
	adminCallback = "/auth/admin/callback/"
	signedInPage  = "/auth/admin/signed-in"
)

var (
	isChallenge = regexp.MustCompile(`^[A-Za-z0-9_-]{43}$`)
	isState     = regexp.MustCompile(`^[A-Z2-7]{26}$`)
)

// login is a sign-in in progress. The browser carries it in a sealed cookie, which ties the callback to that browser.
type login struct {
	provider.Attempt
	Expires time.Time

	Client    directory.ID          `json:",omitzero"`
	Redirect  directory.RedirectURI `json:",omitzero"`
	Challenge string
	// Echo is the app's own state or nonce, or the page of the console that an admin asked for.
	Echo string
	// Page is set if the sign-in is for the gateway's own page at this path, and for no app.
	Page string `json:",omitzero"`
}

func (s *Service) loginRoutes() []route {
	limits := s.cfg.RateLimit
	return []route{
		{"GET /auth/providers", openTier, "providers.list", reads, s.listProviders},
		{"GET /auth/login/{provider}", openTier, "login.start", browses, limited("login", limits.Login, s.startAppLogin)},
		{"GET " + appCallback + "{provider}", openTier, "login", browses, limited("login", limits.Login, s.finishAppLogin)},
		{"GET /auth/admin/login/{provider}", openTier, "admin_login.start", browses, limited("admin_login", limits.AdminLogin, s.startAdminLogin)},
		{"GET " + adminCallback + "{provider}", openTier, "admin_login", browses, limited("admin_login", limits.AdminLogin, s.finishAdminLogin)},
		{"GET " + signedInPage, openTier, "admin_login.page", reads, s.showSignedIn},
		{"GET /authz/idp/github/login", openTier, "github_login.start", browses, limited("login", limits.Login, s.startGitHubLogin)},
		{"GET " + githubCallback, openTier, "github_login", browses, limited("login", limits.Login, s.finishGitHubLogin)},
		{"POST /authz/resolve", maybeKeyTier, "resolve", changes, s.resolve},
	}
}

func (s *Service) listProviders(*call) (any, error) {
	names := []string{}
	for _, known := range s.cfg.Providers {
		names = append(names, known.Name)
	}
	return map[string]any{"providers": names}, nil
}

// loginCookie is named after the state, so that sign-ins in two tabs do not cross.
func (s *Service) loginCookie(state string) string { return s.cookieName("login_" + state) }

func (c *call) redirect(to string) (any, error) {
	c.W.Header().Set("Location", to)
	c.Answer(http.StatusFound, "", nil)
	return nil, nil
}

// start sends the browser to a provider, to come back at the path callback.
func (s *Service) start(c *call, name, callback string, started login) (any, error) {
	idp, err := s.provider(name)
	if err != nil {
		return nil, err
	}
	if len(started.Echo) > maxEchoed {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Give a state or nonce of at most %d bytes", maxEchoed)
	}
	started.Attempt = provider.Attempt{Callback: s.issuer + callback, State: rand.Text(), Nonce: rand.Text(), Verifier: directory.NewSecret()}
	started.Fresh, started.Expires = started.Page != "", time.Now().Add(loginLife)
	to, err := idp.SignInURL(c.ctx, started.Attempt)
	if err != nil {
		return nil, err
	}
	cookie := s.loginCookie(started.State)
	sealed := s.cipher.SealJSON(cookie, started)
	if len(cookie)+len(sealed) > maxCookieBytes {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Give a shorter state or redirect_uri: together they do not fit a cookie")
	}
	s.setCookie(c, cookie, sealed, loginLife, http.SameSiteLaxMode)
	return c.redirect(to)
}

// resume returns the sign-in that this browser started for this very callback.
func (s *Service) resume(c *call) (started login, _ error) {
	name := s.loginCookie(c.query("state"))
	cookie, err := c.R.Cookie(name)
	if err != nil || !isState.MatchString(c.query("state")) || !s.cipher.OpenJSON(name, cookie.Value, &started) ||
		started.Callback != s.issuer+c.R.URL.Path || time.Now().After(started.Expires) {
		return started, refusal.Hinted(refusal.InvalidRequest, "This browser did not start this sign-in, or it took too long. Start again")
	}
	s.setCookie(c, name, "", -time.Second, http.SameSiteLaxMode)
	switch {
	case started.Page != "":
		c.restartURL = s.issuer + started.Page
	case strings.HasPrefix(c.R.URL.Path, adminCallback):
		c.restartURL = s.issuer + ConsolePath + consolePage(started.Echo)
	default:
		c.restartURL = string(directory.OriginOf(string(started.Redirect)))
	}
	if c.query("code") == "" {
		return started, refusal.Hinted(refusal.InvalidRequest, "The provider did not sign you in (%.64s)", cmp.Or(c.query("error"), "no code"))
	}
	return started, nil
}

// redeem finishes a sign-in at the provider that the path names, and returns its user and when they proved it.
func (s *Service) redeem(c *call, started *login) (user directory.User, signedIn time.Time, _ error) {
	idp, err := s.provider(c.params.URLParam("provider"))
	if err != nil {
		return user, signedIn, err
	}
	person, _, err := idp.Redeem(c.ctx, started.Attempt, c.query("code"))
	if err != nil {
		return user, signedIn, err
	}
	user, err = s.signIn(c, idp, person)
	return user, time.Now().Add(-person.SinceSignIn), err
}

func (s *Service) signIn(c *call, idp *provider.Provider, person provider.Person) (directory.User, error) {
	c.Record.Subject, c.Record.Email = idp.Config.Name+":"+person.Subject, person.Email
	profile := directory.User{Name: directory.NameOf(person.Name)}
	if person.Email != "" && (!person.EmailVerified || profile.Email.UnmarshalText([]byte(person.Email)) != nil) {
		return profile, refusal.Hinted(refusal.Forbidden, "The provider has not verified this account's email")
	}
	if picture, err := directory.Parse[directory.Link](person.Picture); err == nil {
		profile.AvatarURL = &picture
	}
	profile.Admin = slices.ContainsFunc(s.cfg.AdminEmails, func(listed string) bool {
		email, err := directory.Parse[directory.Email](listed)
		return err == nil && email == profile.Email
	})
	user, err := s.dir.SignInPerson(c.ctx, directory.Account{Provider: idp.Config.Name, Subject: person.Subject}, person.ID, profile)
	if user.ID != "" {
		c.note(&user)
	}
	return user, err
}

// checkClient requires the very redirect URI to be listed by that very app.
func (s *Service) checkClient(c *call, started *login) error {
	c.Record.ResourceID = string(started.Client)
	app, err := s.dir.Client(c.ctx, started.Client)
	if err != nil && refusal.From(err).Reason != refusal.NotFound {
		return err
	}
	if !app.Active || !slices.Contains(app.RedirectURIs, started.Redirect) {
		return refusal.Hinted(refusal.InvalidRequest, "Give the client_id of an active app, and exactly one of that app's redirect URIs")
	}
	return nil
}

func (s *Service) startAppLogin(c *call) (any, error) {
	started := login{Redirect: directory.RedirectURI(c.query("redirect_uri")), Challenge: c.query("code_challenge"), Echo: c.query("state")}
	started.Client, _ = directory.Parse[directory.ID](c.query("client_id")) // no app has any other id
	if err := s.checkClient(c, &started); err != nil {
		return nil, err
	}
	if !isChallenge.MatchString(started.Challenge) || cmp.Or(c.query("code_challenge_method"), "S256") != "S256" {
		return nil, refusal.Hinted(refusal.InvalidRequest, "Give a code_challenge that is made with the method S256")
	}
	name := c.params.URLParam("provider")
	return s.start(c, name, appCallback+name, started)
}

func (s *Service) finishAppLogin(c *call) (any, error) {
	started, err := s.resume(c)
	if err == nil && started.Page != "" {
		return s.finishPageLogin(c, &started)
	}
	if err == nil {
		err = s.checkClient(c, &started)
	}
	if err != nil {
		return nil, err
	}
	user, _, err := s.redeem(c, &started)
	if err != nil {
		return nil, err
	}
	code, err := s.dir.IssueCode(c.ctx, directory.Login{UserID: user.ID, ClientID: started.Client, Challenge: started.Challenge})
	if err != nil {
		return nil, err
	}
	query := url.Values{"code": {code}}
	if started.Echo != "" {
		query.Set("state", started.Echo)
	}
	return c.redirect(string(started.Redirect) + "?" + query.Encode())
}

func (s *Service) startAdminLogin(c *call) (any, error) {
	name := c.params.URLParam("provider")
	return s.start(c, name, adminCallback+name, login{Echo: consolePage(c.query("next"))})
}

func (s *Service) finishAdminLogin(c *call) (any, error) {
	started, err := s.resume(c)
	if err != nil {
		return nil, err
	}
	user, _, err := s.redeem(c, &started)
	if err == nil && !user.Admin {
		err = notAdmin()
	}
	if err != nil {
		return nil, err
	}
	token, err := s.tokens.issue(adminToken, &user, s.cfg.AdminTokenTTL, claims{Email: user.Email, Name: user.Name, Admin: true})
	if err != nil {
		return nil, err
	}
	s.setCookie(c, adminCookie, token, s.cfg.AdminTokenTTL, http.SameSiteStrictMode)
	if next := consolePage(started.Echo); next != "/" {
		return c.redirect(s.issuer + signedInPage + "?next=" + url.QueryEscape(next))
	}
	return c.redirect(s.issuer + signedInPage)
}

// showSignedIn needs no cookie, because a browser withholds a strict one until it has been on a page of this site.
func (s *Service) showSignedIn(c *call) (any, error) {
	next := s.issuer + ConsolePath + consolePage(c.query("next"))
	c.W.Header().Set("Refresh", "0; url="+next)
	c.Answer(http.StatusOK, htmlType, notice("Signed in", "The console opens now.", next, "Go on"))
	return nil, nil
}
