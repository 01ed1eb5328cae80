package pipeline

import (
	"strings"

	"github.com/sentinel/sentinel/server/auth"
)

const addressSetting = "security.rate_limit.ip.per_ip"

// LimitAddress counts the request against its client's address, once.
func (x *Exchange) LimitAddress() error {
	if x.passedAddressLimit {
		return nil
	}
	err := x.limit("ip", addressSetting, x.Limits.IP(x.ctx, x.Client.Addr))
	x.passedAddressLimit = err == nil
	return err
}

// WaiveAddressLimit sets whether LimitAddress lets a request by that it has not counted yet.
func (x *Exchange) WaiveAddressLimit(waived bool) { x.passedAddressLimit = waived }

// limitAddressEarly comes before authentication. Under ip.exempt_verified, a request with a credential waits for limitAddressLate.
func (c *call) limitAddressEarly() error {
	if !c.Config.Security.RateLimit.IP.ExemptVerified {
		return c.LimitAddress()
	}
	credential, _ := auth.CredentialOf(c.header.Get("Authorization"))
	if credential == "" {
		return c.LimitAddress()
	}
	if c.guessed = c.couldBeGuessed(credential); c.guessed {
		return c.limit("ip", addressSetting, c.Limits.MayGuess(c.ctx, c.Client.Addr))
	}
	return nil
}

// couldBeGuessed is true of what may be an API key. Trying those must stay slow, so an address that has had its tries gets no more.
func (c *call) couldBeGuessed(credential string) bool {
	for _, scheme := range c.Config.Security.Auth.Schemes {
		if scheme.APIKey != nil && looksLikeJWT(string(scheme.APIKey.Secret)) == looksLikeJWT(credential) {
			return true
		}
	}
	return false
}

func looksLikeJWT(credential string) bool {
	return strings.HasPrefix(credential, "ey") && strings.Count(credential, ".") == 2
}

// limitAddressLate counts a request that limitAddressEarly let by, unless its credential has held.
func (c *call) limitAddressLate(verified bool) error {
	if verified {
		return nil
	}
	if c.guessed {
		c.Limits.WrongGuess(c.ctx, c.Client.Addr)
	}
	return c.LimitAddress()
}
