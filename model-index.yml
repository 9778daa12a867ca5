Import:
  - configs/solov2/metafile.yml
  - configs/mask2former/metafile.yml
  - configs/box_systems/metafile.yml
  - configs/sparse/metafile.yml
  - configs/deeplabv2/metafile.yml
  - configs/maskclip_plus/metafile.yml
  - configs/maskclip/metafile.yml
  - configs/open_vocabulary/metafile.yml
