// Finds credentials in text. Every pattern takes time linear in its input.

export const HIDDEN = '(hidden)';

const AUTHORIZATION =
  /^((?:(?:proxy-)?authorization|authentication-info)[ \t]*:).*(?:[\r\n]+[ \t].*)*/gim;
const SRTP_KEY = /(inline:)[^\s|;]+/gi;
const SDP_KEY_LINE = /^([ \t]*(?:k=|a=key-mgmt:)).*/gim;
const SIP_PASSWORD = /(sips?:[^\s:@;<>]*:)[^\s:@;<>]*@/gi;
// In a SIP URI's parameter, any of a URL's punctuation may be escaped. An HTTP URL is also
// understood with too few slashes, or too many.
const ESCAPED_AUTHORITY = /((?::|%3A)(?:%2F){2,8})((?:(?!%2F)[^\s/])*)/gi;
const AUTHORITY = /(https?(?::|%3A)(?:[/\\]|%2F)*|(?:^["']|:|%3A)\/\/)([^/\r\n]*)/gi;
const QUERY_PARAMETER = /((?:\?|&amp;|&|%3F|%26)([\w.-]{1,64})(?:=|%3D))(?:(?!%26)[^\s&;"'<>])*/gi;
const SECRET_NAME = /sig|token|key|pass|pwd|secret|credential|auth/i;

function withoutUser(_: string, scheme: string, authority: string): string {
  const at = Math.max(authority.lastIndexOf('@'), authority.lastIndexOf('%40'));
  return scheme + (at < 0 ? authority : HIDDEN + authority.slice(at));
}

/** Hides `user:password@`, and the query parameters by which URLs are signed. */
export function withoutUrlCredentials(text: string): string {
  return text
    .replace(SIP_PASSWORD, `$1${HIDDEN}@`)
    .replace(ESCAPED_AUTHORITY, withoutUser)
    .replace(AUTHORITY, withoutUser)
    .replace(QUERY_PARAMETER, (all, start: string, name: string) =>
      SECRET_NAME.test(name) ? start + HIDDEN : all,
    );
}

/** Hides URL credentials, Authorization headers and SRTP keys. */
export function withoutCredentials(text: string): string {
  return withoutUrlCredentials(text)
    .replace(AUTHORIZATION, `$1 ${HIDDEN}`)
    .replace(SRTP_KEY, `$1${HIDDEN}`)
    .replace(SDP_KEY_LINE, `$1${HIDDEN}`);
}
