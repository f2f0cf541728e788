"""A real OpenID provider on loopback, whose key can be rotated and whose line can go dead."""

import base64
import io
import json
import threading
import time

import flask
import httpx
import oidc_provider_mock
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from joserfc import jws
from joserfc.jwk import RSAKey
from werkzeug.serving import make_server

AUDIENCE = "stanford"


def segment(value):
    data = value if isinstance(value, bytes) else json.dumps(value).encode()
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


class Provider:
    def __init__(self):
        self.paths, self.challenges = [], []
        self.answering = threading.Event()
        self.answering.set()
        self.replies = {}
        self.rotate()
        self._server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.url = f"http://127.0.0.1:{self._server.port}"
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def close(self):
        self.answering.set()
        self._server.shutdown()

    def rotate(self):
        """Each new instance of the provider makes itself a new key."""
        app = oidc_provider_mock.app()
        with app.test_request_context():
            app.preprocess_request()
            private = flask.g.oidc_provider_mock_storage.jwk.as_dict(is_private=True)
        self.key, self._app = RSAKey.import_key(private), app

    def options(self, **more):
        return {"issuer": self.url, "audience": AUDIENCE} | more

    def approve(self, url, subject):
        """Sign in at `url` as a person would, and return where the browser is sent next."""
        sent_back = httpx.post(url, data={"sub": subject}, trust_env=False, verify=False)
        return httpx.URL(sent_back.headers["location"])

    def id_token(self, subject):
        """The token that the provider itself hands out at the end of the code flow."""
        back = {"redirect_uri": "http://127.0.0.1/unused"}
        query = back | {"client_id": AUDIENCE, "response_type": "code", "scope": "openid"}
        sent_back = self.approve(httpx.URL(f"{self.url}/oauth2/authorize", params=query), subject)
        form = back | {"grant_type": "authorization_code", "code": sent_back.params["code"]}
        with httpx.Client(auth=(AUDIENCE, "-"), trust_env=False, verify=False) as client:
            return client.post(f"{self.url}/oauth2/token", data=form).json()["id_token"]

    def claims(self, **changed):
        """Those of a good token. None removes one."""
        good = {"iss": self.url, "sub": "anna", "aud": AUDIENCE, "exp": int(time.time()) + 600}
        return {name: value for name, value in (good | changed).items() if value is not None}

    def token(self, *, key=None, header=(), **changed):
        """An access token, signed with the provider's key unless another is given."""
        header = {"alg": "RS256", "kid": self.key.kid} | dict(header)
        registry = jws.JWSRegistry(algorithms=[header["alg"]], strict_check_header=False)
        payload = json.dumps(self.claims(**changed))
        return jws.serialize_compact(header, payload, key or self.key, registry=registry)

    def _serve(self, environ, start_response):
        self.paths.append(path := environ["PATH_INFO"])
        self.answering.wait(60)
        reply = self.replies.get(path) or self._pkce_refusal(environ) or self._app
        return reply(environ, start_response)

    def _pkce_refusal(self, environ):
        """The mock ignores PKCE, so it is enforced here, with Authlib's own arithmetic."""
        request = flask.Request(environ)
        environ["wsgi.input"] = io.BytesIO(request.get_data())
        if "code_challenge" in request.args:
            assert request.args["code_challenge_method"] == "S256"
            self.challenges.append(request.args["code_challenge"])
        verifier = request.form.get("code_verifier")
        if verifier and create_s256_code_challenge(verifier) not in self.challenges:
            return flask.Response('{"error": "invalid_grant"}', 400)
        return None
