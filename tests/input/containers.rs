//! Folders, archives and compression.

use crate::support::*;
use als_gpu::Ratings;

const MOVIES: &str = "movieId,title,genres\n10,\"Harbour, The (1999)\",A|B\n20,Café (2001),A\n30,Unrated,B\n";
const TITLES: [&str; 2] = ["Harbour, The (1999)", "Café (2001)"];

#[test]
fn the_known_layouts_as_folder_file_and_zip() {
    let layouts: [[(&str, &[u8]); 3]; 4] = [
        [("ratings.csv", USUAL.as_bytes()), ("movies.csv", MOVIES.as_bytes()), ("tags.csv", b"x")],
        [
            ("u.data", b"1\t10\t4.5\t1\n1\t20\t3\t2\n2\t10\t5\t3\n"),
            ("u.item", b"10|Harbour, The (1999)|01-Jan-1999||x|0|1\n20|Caf\xe9 (2001)|01-Jan-2001||x|1|0\n"),
            ("u1.base", b"x"),
        ],
        [
            ("ratings.dat", b"1::10::4.5::1\n1::20::3::2\n2::10::5::3\n"),
            ("movies.dat", b"10::Harbour, The (1999)::A|B|C|D\n20::Caf\xe9 (2001)::A|B|C|D\n"),
            ("users.dat", b"x"),
        ],
        [
            ("user_artists.dat", b"userID\tartistID\tweight\n1\t10\t4.5\n1\t20\t3\n2\t10\t5"),
            ("artists.dat", "id\tname\turl\n10\tHarbour, The (1999)\tx\n20\tCafé (2001)\tx\n".as_bytes()),
            ("readme.txt", b"x"),
        ],
    ];
    for files in layouts {
        let folder = Folder::new();
        let paths = files.map(|(name, bytes)| folder.write(&format!("set/{name}"), bytes));
        let names = files.map(|(name, _)| format!("set/{name}"));
        let archive = zip(&[0, 1, 2].map(|at| (names[at].as_str(), files[at].1)));
        for ratings in [load(folder.path().join("set")), load(folder.path()), load(&paths[0]), read(archive)]
        {
            assert_eq!((rows(&ratings), titles(&ratings)), (usual(), TITLES.into()));
        }
    }
}

#[test]
fn a_strange_file_does_not_take_its_neighbours_titles() {
    let folder = Folder::new();
    folder.write("movies.csv", MOVIES);
    assert!(titles(&load(folder.write("clicks.csv", USUAL))).is_empty());
    assert_eq!(titles(&load(folder.path())), TITLES);
}

#[test]
fn parts() {
    let spark = Folder::new();
    spark.write("out/day=1/part-00000-ab12.csv", "item,user,rating\n10,1,4.5\n");
    spark.write("out/day=1/part-00001-ab12.csv", "");
    spark.write("out/day=1/.part-00000-ab12.csv.crc", "x");
    spark.write("out/day=2/part-00000-cd34.csv.gz", gzip("user,item,rating\n1,20,3\n2,10,5\n"));
    spark.write("out/_SUCCESS", "");
    assert_eq!(rows(&load(spark.path().join("out"))), usual());

    let split = Folder::new();
    split.write("log_9.csv", "item,user,rating\n10,1,4.5\n");
    split.write("log_10.csv", "20,1,3\n10,2,5\n");
    assert_eq!(rows(&load(split.path())), usual());

    let refusal = |folder: &Folder| Ratings::read(folder.path(), &options(|_| {}), &()).unwrap_err();
    split.write("log_11.csv", "10,3,1\n10,4,x\n");
    mentions(refusal(&split), &["log_11.csv, line 2"]);
    split.write("log_11.csv", "user,item\n1,2\n");
    mentions(refusal(&split), &["log_11.csv", "rating column"]);
    split.write("other.csv", USUAL);
    mentions(refusal(&split), &["several files", "\"other.csv\""]);
    mentions(refusal(&Folder::new()), &["no data file"]);
}

#[test]
fn gzip_whole_joined_and_damaged() {
    assert_eq!(rows(&read([gzip(&USUAL[..20]), gzip(&USUAL[20..])].concat())), usual());
    let mut packed = gzip((0..9000).map(|n| format!("{n},2,3\n")).collect::<String>());
    refused(&packed[..packed.len() - 4], &["cut off or damaged"]);
    let checksum = packed.len() - 6;
    packed[checksum] ^= 1;
    refused(packed, &["cut off or damaged"]);
}

#[test]
fn zips_that_are_damaged_or_hostile() {
    let mut archive = zip(&[("a.csv", USUAL.as_bytes())]);
    assert_eq!(rows(&read(&archive)), usual());
    refused(&archive[..archive.len() - 10], &["zip archive"]);
    let directory = archive.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
    archive[directory + 16] ^= 1;
    refused(archive, &["a.csv", "damaged"]);
    for name in ["../a.csv", "/a.csv", "x/../../a.csv", "..\\a.csv"] {
        refused(zip(&[(name, USUAL.as_bytes())]), &["outside the archive"]);
    }
}

#[test]
fn a_long_file_whose_first_rows_mislead_about_its_length() {
    let (folder, short, long) =
        (Folder::new(), "1,2,3,\n".repeat(400_000), format!("4,5,6,{}\n", "x".repeat(999)).repeat(3000));
    for text in
        [format!("user,item,rating,note\n{short}{long}"), format!("user,item,rating,note\n{long}{short}")]
    {
        let values = values(&load(folder.write("log.csv", text)));
        assert_eq!((values.len(), values.iter().sum::<f32>()), (403_000, 1_218_000.0));
    }
}

#[test]
fn parts_with_generated_names() {
    for names in [
        ["5f0c1b7e9a2d4c3b8e6f7a1d2c3b4a59-0.parquet", "d41d8cd98f00b204e9800998ecf8427e-0.parquet"],
        ["part-0.parquet", "d41d8cd98f00b204e9800998ecf8427e-0.parquet"],
        ["000000_0", "000000_0_copy_1"],
        ["data_1b4e28ba-2fa1-41d2-883f-0016d3cca427.csv", "data_c9bf9e57-1685-4c89-bafb-ff5af830be8a.csv"],
        ["20240301_101500_00007_abcde_bucket-00000", "20240302_101500_00012_x7y8z_bucket-00000"],
    ] {
        let folder = Folder::new();
        folder.write(names[0], "user,item,rating\n1,10,4.5\n1,20,3\n");
        folder.write(names[1], "user,item,rating\n2,10,5\n");
        assert_eq!(rows(&load(folder.path())), usual(), "{names:?}");
    }
    let two_tables = Folder::new();
    two_tables.write("views_1b4e28ba-2fa1-41d2-883f-0016d3cca427.csv", USUAL);
    two_tables.write("sales_c9bf9e57-1685-4c89-bafb-ff5af830be8a.csv", USUAL);
    mentions(Ratings::read(two_tables.path(), &options(|_| {}), &()).unwrap_err(), &["several files"]);
}

#[test]
fn a_table_with_a_log_of_deletions_is_refused() {
    for (format, markers, partition) in [
        ("Delta Lake", &["_delta_log/00000000000000000000.json"][..], "day=1"),
        ("Apache Hudi", &[".hoodie/hoodie.properties", "2024/03/.hoodie_partition_metadata"], "2024/03"),
        ("Apache Iceberg", &["metadata/v1.metadata.json"], "data/day=1"),
    ] {
        let mut names: Vec<String> = markers.iter().map(|marker| format!("lake/t/{marker}")).collect();
        names.push(format!("lake/t/{partition}/part-00000.parquet"));
        let folder = Folder::new();
        for name in &names {
            folder.write(name, USUAL);
        }
        let archive = zip(&names.iter().map(|name| (name.as_str(), USUAL.as_bytes())).collect::<Vec<_>>());
        folder.write("t.zip", archive);
        let inside = [format!("lake/t/{partition}"), format!("t.zip/lake/t/{partition}")];
        for path in ["lake", "lake/t", "t.zip", &inside[0], &inside[1]] {
            let refusal = Ratings::read(folder.path().join(path), &options(|_| {}), &()).unwrap_err();
            mentions(refusal, &[format, "deleted rows", "export its current rows"]);
        }
    }
    let plain = Folder::new();
    plain.write("ratings.csv", USUAL);
    plain.write("metadata/notes.json", "{}");
    assert_eq!(rows(&load(plain.path())), usual());
}

#[test]
fn a_parquet_page_with_a_wrong_checksum_is_refused() {
    let mut file = std::fs::read(fixture("checksums.parquet")).unwrap();
    assert_eq!(rows(&read(&file)), usual());
    let rating = file.windows(8).position(|bytes| bytes == 4.5_f64.to_le_bytes()).unwrap();
    file[rating..rating + 8].copy_from_slice(&1.5_f64.to_le_bytes());
    refused(file, &["Parquet", "checksum"]);
}
