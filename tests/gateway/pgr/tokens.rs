//! The token as DIGIT's clients send it, and DIGIT's own client library in a browser.

use super::*;
use crate::harness::tools::{passes, tool};

fn expired_token(gateway: &Gateway) -> String {
    let mut claims = gateway.entra().access_claims(&person(&[]), Version::V2);
    claims["exp"] = (now_millis() / 1000 - 3600).into();
    gateway.entra().sign(&claims)
}

#[tokio::test]
async fn a_token_in_the_body_or_its_header_is_checked_and_goes_no_further() {
    let route = "[upstreams.digit]\nservers = ['${ECHO}']\nprofile = 'digit'\n\
                 [[routes]]\npath = '/digit'\nupstream = 'digit'\naccess = 'authenticated'";
    let gateway = Setup::sqlite().await.with("routes", route).start().await;
    let token = gateway.token(&[]);
    let post = || gateway.node.proxy.call("POST", "/digit");
    let body = |token: &str, bytes| json!({ "pad": "x".repeat(bytes), "RequestInfo": { "authToken": token } });

    for call in [
        post().json(&body(&token, 200_000)),
        post().json(&body(&token, 0)).header("auth-token", "null").over_http2(),
        post().json(&body("", 300_000)).header("auth-token", &token),
        post().json(&body("a DIGIT token", 300_000)).bearer(&token),
    ] {
        let echoed = call.await.expect(200);
        assert_eq!(echoed["RequestInfo"]["authToken"], Value::Null);
        assert_eq!(echoed["RequestInfo"]["userInfo"]["userName"], "pat@acme.example");
        assert_eq!(header(&gateway.forwarded()[0], "auth-token"), None);
    }

    let too_large =
        gateway.refused(post().json(&body(&token, 300_000)), 413, "body_too_large").await;
    assert_mentions(&too_large, &["Authorization: Bearer"]);
    let expired = expired_token(&gateway);
    for (call, code) in [
        (post(), "token_missing"),
        (post().json(&json!({ "RequestInfo": { "authToken": null } })), "token_missing"),
        (post().header("content-type", "application/json").body("{"), "token_missing"),
        (post().json(&body("5b1c7d2e-0000-4000-8000-000000000000", 0)), "token_invalid"),
        (post().json(&body(&expired, 0)), "token_expired"),
        (post().json(&body(&token, 0)).bearer(&expired), "token_expired"),
    ] {
        let problem = gateway.refused(call, 401, code).await;
        assert_mentions(&problem["Errors"][0]["message"], &["InvalidAccessTokenException"]);
    }
    let elsewhere = gateway.node.proxy.call("POST", "/me").json(&body(&token, 0));
    gateway.refused(elsewhere.header("auth-token", &token), 401, "token_missing").await;
    assert!(!gateway.node.process.output().contains(&token));

    let forged =
        "--b\r\nContent-Disposition: form-data; name=\"requestInfo\"\r\n\r\n{}\r\n--b--\r\n";
    let upload = post().bearer(&token).header("content-type", "multipart/form-data; boundary=b");
    gateway.refused(upload.body(forged), 400, "unsupported_body").await;
}

#[tokio::test]
async fn digits_ui_library_files_and_reads_a_complaint_and_goes_to_its_login_page() {
    let gateway = example("pgr").await.start().await;
    let citizen = gateway.citizen().await;
    let manager = gateway.hire("CaseManager", SOTIK).await;
    let expired = expired_token(&gateway);
    let origin = gateway.node.proxy.origin();
    passes(tool("node", "digit-ui.js", &[&origin, &citizen.token, &manager.token, &expired])).await;
    let [case] = citizen.search("").await.try_into().unwrap();
    assert_eq!(case["auditDetails"]["lastModifiedBy"], manager.uuid);
}
