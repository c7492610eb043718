//! Content from boxo's gateway: the conformance suite's fixtures, and trees from the official importer.

use std::path::PathBuf;

use sha2::{Digest, Sha256};
use tokio::process::Child;
use walletwire::ErrorKind;
use walletwire::content::{ContentClient, ContentKind};

use crate::peers::{boxo, node, run, start};
use crate::support::*;

async fn gateway_with(files: &[PathBuf]) -> (Child, String) {
    let files: Vec<&str> = files.iter().map(|file| file.to_str().unwrap()).collect();
    let (process, started) = start(boxo("gateway"), &files).await;
    (process, text(&started["url"]).to_owned())
}

fn client_of(gateway: &str) -> ContentClient {
    ContentClient::builder().gateway(gateway).http(http()).build().unwrap()
}

async fn requests(gateway: &str) -> u64 {
    raw().get(format!("{gateway}/requests")).send().await.unwrap().text().await.unwrap().parse().unwrap()
}

fn uri_of(path: &str) -> String {
    format!("ipfs://{}", path.replace('%', "%25").replace('#', "%23").replace('?', "%3F"))
}

fn sha256(bytes: &[u8]) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

fn fixtures() -> Option<(PathBuf, Vec<PathBuf>)> {
    let folder = public_data("unixfs")?;
    let files = std::fs::read_dir(&folder).unwrap().map(|entry| entry.unwrap().path());
    let cars = files.filter(|path| path.extension().is_some_and(|extension| extension == "car")).collect();
    Some((folder, cars))
}

#[tokio::test]
async fn every_fixture_from_boxo_is_what_an_independent_reader_found() {
    let Some((folder, cars)) = fixtures() else { return };
    let (_process, gateway) = gateway_with(&cars).await;
    let expected = std::fs::read_to_string(folder.join("expected.tsv")).unwrap();
    let mut files_seen = std::collections::BTreeSet::new();
    for row in expected.lines().skip(1) {
        let [file, path, length, hash] = row.split('\t').collect::<Vec<_>>()[..] else { panic!("{row}") };
        files_seen.insert(file);
        let before = requests(&gateway).await;
        let fetched = client_of(&gateway).fetch(&uri_of(path)).await;
        match length {
            "missing block" => assert_eq!(fetched.unwrap_err().kind(), ErrorKind::Unavailable),
            "symlink" => assert!(fetched.unwrap_err().to_string().contains(r#"symbolic link to "foo""#)),
            "codec 0x71" => {
                assert_eq!(
                    sha256(&fetched.unwrap()),
                    "78e43cc612749f539177806064568261c3a8965825ce30e5c2dae3009066c638"
                )
            }
            "codec 0x200" => {
                assert!(serde_json::from_slice::<serde_json::Value>(&fetched.unwrap()).unwrap().is_object())
            }
            _ => {
                let bytes = fetched.unwrap();
                assert_eq!((bytes.len().to_string().as_str(), sha256(&bytes).as_str()), (length, hash), "{path}");
                assert_eq!(requests(&gateway).await - before, 1, "{path}");
            }
        }
    }
    assert_eq!(files_seen.len(), cars.len());
}

#[tokio::test]
async fn boxo_proves_absence_serves_around_a_hole_and_lists_shards() {
    const SHARDED: &str = "bafybeidbclfqleg2uojchspzd4bob56dqetqjsj27gy2cq3klkkgxtpn4i";
    const WITH_A_HOLE: &str = "QmYhmPjhFjYFyaoiuNzYv8WGavpSRDwdHWe5B4M5du5Rtk";
    const WITH_A_DOCUMENT: &str = "bafybeia264q44a3kmfc2otctzu4egp2k235o3t7mslz2yjraymp4nv6asi";
    let Some((_, cars)) = fixtures() else { return };
    let (_process, gateway) = gateway_with(&cars).await;
    let client = client_of(&gateway);

    for path in ["1001.txt", "1.txt/deeper"] {
        assert_eq!(client.fetch(&format!("{SHARDED}/{path}")).await.unwrap_err().kind(), ErrorKind::NotFound);
    }
    // boxo answers 200 for a CID that it lacks.
    let unknown = "bafybeigdyrzt5sfp7udm7hu76uh7y26nf3efuylqabf3oclgtqy55fbzdi/1.txt";
    assert_eq!(client.fetch(unknown).await.unwrap_err().kind(), ErrorKind::Unavailable);

    assert_eq!(client.fetch_range(WITH_A_HOLE, ..1_024).await.unwrap().len(), 1_024);
    assert_eq!(client.fetch_range(WITH_A_HOLE, 2_048..).await.unwrap().len(), 1_024);
    assert_eq!(client.fetch_range(WITH_A_HOLE, 9_000..).await.unwrap(), b"");
    assert_eq!(client.fetch(&format!("{WITH_A_DOCUMENT}/document/files/multiblock")).await.unwrap().len(), 1_026);

    let before = requests(&gateway).await;
    let entries = client_of(&gateway).list(SHARDED).into_vec().await.unwrap();
    assert_eq!(requests(&gateway).await - before, 1);
    let mut names: Vec<String> = entries.into_iter().map(|entry| entry.name).collect();
    names.sort_by_key(|name| name.trim_end_matches(".txt").parse::<u32>().unwrap());
    assert_eq!(names, Vec::from_iter((1..=1_000).map(|number| format!("{number}.txt"))));
}

#[tokio::test]
async fn boxo_serves_each_shape_of_tree_that_the_importer_makes() {
    let folder = tempfile::tempdir().unwrap();
    let car = folder.path().join("trees.car");
    let trees = run(node("unixfs-trees.js"), &[car.to_str().unwrap()]).await;
    let (_process, gateway) = gateway_with(&[car]).await;
    assert_eq!(trees.as_object().unwrap().len(), 10);
    for (shape, tree) in trees.as_object().unwrap() {
        let client = client_of(&gateway);
        let root = text(&tree["root"]);
        let mut names = std::collections::BTreeSet::new();
        for file in list(&tree["files"]) {
            let path = text(&file["path"]);
            names.insert(path.split('/').next().unwrap().to_owned());
            let uri = uri_of(&format!("{root}/{path}"));
            let bytes = client.fetch(&uri).await.unwrap_or_else(|error| panic!("{shape} {path}: {error}"));
            assert_eq!(sha256(&bytes), text(&file["sha256"]), "{shape} {path}");
            if path.ends_with(".json") {
                continue;
            }
            let info = client.info(&uri).await.unwrap();
            assert_eq!((info.kind, info.size), (ContentKind::File, file["bytes"].as_u64()));
            for (start, end) in [(0, 1), (999, 1_001), (1_000, 2_000), (12_345, 45_678), (49_999, 99_999), (5, 5)] {
                let part = client.fetch_range(&uri, start as u64..end as u64).await.unwrap();
                assert_eq!(part, bytes[bytes.len().min(start)..bytes.len().min(end)], "{shape} {path} {start}");
            }
        }
        let listed = client_of(&gateway).list(root).into_vec().await.unwrap();
        assert_eq!(listed.len(), names.len(), "{shape}");
        assert!(listed.iter().all(|entry| names.contains(&entry.name)), "{shape}");
    }
}
