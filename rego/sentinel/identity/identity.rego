# METADATA
# description: |
#   The names of the caller. Trusted names can admit their bearer. Claimed names add those
#   that nobody vouched for, and may only count against it. Emails are in ASCII lower case.
package sentinel.identity

import data.sentinel.match

# METADATA
# description: The caller's credential was checked.
verified if input.caller.verified == true

# METADATA
# description: The caller has no credential.
anonymous if not _subject

# METADATA
# description: The verified email, or an unverified one behind its prefix.
# scope: document
trusted_emails contains _email if _email_verified

trusted_emails contains _marked(_email) if not _email_verified

# METADATA
# description: The subject and the trusted emails.
# scope: document
trusted_names contains _subject if verified

trusted_names contains _marked(_bare_subject) if not verified

trusted_names contains email if some email in trusted_emails

# METADATA
# description: The trusted emails, and the email as the caller gave it.
# scope: document
claimed_emails contains email if some email in trusted_emails

claimed_emails contains _email

# METADATA
# description: The trusted names, and the email and the subject as the caller gave them.
# scope: document
claimed_names contains name if some name in trusted_names

claimed_names contains _email

claimed_names contains _bare_subject

# METADATA
# description: The teams of a verified caller.
teams contains team if {
	verified
	some team in input.caller.teams
}

# METADATA
# description: The agent that makes the call for the caller. It is empty for a direct call.
via contains input.caller.chain[count(input.caller.chain) - 1]

# METADATA
# description: An agent makes the call for the caller.
delegated if count(input.caller.chain) > 0

# METADATA
# description: The name is one of the caller's trusted ones, as a subject or as an email in any case.
# scope: document
is_named(name) if name in trusted_names

is_named(name) if match.lower_ascii(name) in trusted_emails

_subject := input.caller.subject if input.caller.subject != ""

_bare_subject := trim_prefix(_subject, "unverified:") if not verified

_email := match.lower_ascii(input.caller.email) if input.caller.email != ""

_email_verified if {
	verified
	input.caller.email_verified == true
}

_marked(name) := concat("", ["unverified:", name])
